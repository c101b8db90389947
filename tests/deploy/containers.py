"""Runs programs in a Debian root or in the image, with no container engine and no registry."""

import contextlib
import ctypes
import json
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from harness import TIMEOUT
from programs import need, need_root, run
from stubs import ROOT

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "weir/deploy"
BASE_IMAGE = "docker.io/library/debian:bookworm-slim"
IMAGE = "localhost/weir"
CLONE_NEWNET = 0x40000000


def debian_root():
    """A minimal Debian from the mirror that apt uses. It is made once; change only a copy."""
    need_root()
    need("debootstrap")
    root = CACHE / "debian"
    if not root.exists():
        mirror = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian",
                     "Codename: bookworm").stdout.split()[0]
        unfinished = root.with_suffix(".new")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        run("debootstrap", "--variant=minbase", "bookworm", unfinished, mirror, timeout=3600)
        unfinished.rename(root)
    return root


def build_flags():
    """Those of build/, so that another build of the same sources finds its objects in ccache."""
    settings = (ROOT / "build/CMakeCache.txt").read_text().splitlines()
    return next("-D" + line for line in settings if line.startswith("WEIR_WERROR:"))


def buildah(*words, **options):
    return run("buildah", "--root", CACHE / "images", "--runroot", CACHE / "run",
               "--storage-driver", "vfs", *words, **options).stdout.strip()


def build_image():
    if BASE_IMAGE not in buildah("images", "--format", "{{.Name}}:{{.Tag}}"):
        base = buildah("from", "scratch")
        buildah("add", "--quiet", base, debian_root(), "/")
        buildah("commit", "--quiet", "--rm", base, BASE_IMAGE)
    ccache = run("ccache", "--get-config", "cache_dir").stdout.strip()
    # The OCI format has no health check.
    buildah("bud", "--format", "docker", "--isolation", "chroot", "--pull-never", "--layers",
            "--force-rm", "--volume", f"{ccache}:/root/.cache/ccache",
            "--build-arg", f"CMAKE_FLAGS={build_flags()}", "--tag", IMAGE, ROOT, timeout=7200)


@contextlib.contextmanager
def own_network():
    """Gives this thread, and what it starts, a network with nothing but loopback.

    There a container can take its usual ports, and reaches nothing of the machine's.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as outside:
        assert libc.unshare(CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            run("ip", "link", "set", "lo", "up")
            yield
        finally:
            assert libc.setns(outside.fileno(), CLONE_NEWNET) == 0


class Container:
    """A user's view of a root folder, which is read-only. `mounts` maps its paths to ours."""

    def __init__(self, root, user, groups="", env=None, mounts=None, folder="/"):
        self.env = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", **(env or {})}
        self.process = None
        self._log = tempfile.NamedTemporaryFile(prefix="weir-container-")
        steps = [["mount", "--bind", root, root],
                 ["mount", "-t", "proc", "proc", root / "proc"],
                 ["mount", "--rbind", "/dev", root / "dev"]]
        for inside, outside in (mounts or {}).items():
            point = root / inside.lstrip("/")
            if not point.exists():
                point.mkdir(parents=True) if outside.is_dir() else point.touch()
            steps.append(["mount", "--bind", outside, point])
        steps.append(["mount", "-o", "remount,bind,ro", root])
        steps.append(["exec", "chroot", f"--userspec={user}", f"--groups={groups}", root,
                      "env", "--chdir", folder])
        script = " && ".join(shlex.join(map(str, step)) for step in steps) + ' "$@"'
        # Each program gives way to the next, so a signal to the process reaches the command.
        self._enter = ["env", "--ignore-environment", *map("=".join, self.env.items()),
                       "unshare", "--mount", "sh", "-c", script, "sh"]

    def start(self, *command):
        self.process = subprocess.Popen(
            [*self._enter, *command], stdin=subprocess.DEVNULL, stdout=self._log,
            stderr=subprocess.STDOUT, start_new_session=True)
        return self

    def exec(self, *command, **options):
        return run(*self._enter, *command, timeout=TIMEOUT, **options)

    def passes(self, *probe):
        """Whether the probe succeeds. The container's own process must be running."""
        assert self.process.poll() is None, self.log
        return self.exec(*probe, ok=None).returncode == 0

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def stop(self):
        """Sends SIGTERM, and requires a clean exit."""
        self.process.terminate()
        assert self.process.wait(TIMEOUT) == 0, self.log

    def kill(self):
        if self.process is not None and self.process.poll() is None:
            os.killpg(self.process.pid, 9)
            self.process.wait()


class Image:
    """The image, unpacked. `config` is what an engine would read of it."""

    def __init__(self):
        self.name = buildah("from", "--pull-never", IMAGE)
        self.root = Path(buildah("mount", self.name))
        self.config = json.loads(buildah("inspect", "--type", "image", IMAGE))["Docker"]["config"]
        self.command = self.config["Entrypoint"] + self.config["Cmd"]
        self.health_check = self.config["Healthcheck"]["Test"][1:]
        self._containers = []

    def container(self, user=None, env=None, folder=None, **options):
        env = {**dict(entry.split("=", 1) for entry in self.config["Env"]), **(env or {})}
        self._containers.append(Container(self.root, user or self.config["User"], env=env,
                                          folder=folder or self.config["WorkingDir"], **options))
        return self._containers[-1]

    def new_volume(self, folder, inside="/var/lib/weir"):
        """As Docker does, it starts as a copy of what the image has there."""
        run("cp", "--archive", self.root / inside.lstrip("/"), folder)
        return {inside: folder}

    def kill_containers(self):
        while self._containers:
            container = self._containers.pop()
            container.kill()
            print(container.log)  # pytest shows it if the test has failed.
