"""Where the `s3` store finds its keys. Roles are played by mocks that hand out MinIO's keys."""

import json
import time
from urllib.parse import parse_qs

import pytest

from harness import wait_until
from http_mock import error
from minio import KEY, SECRET
from test_s3 import check, round_trip

pytest_plugins = ["site_fixtures"]
pytestmark = pytest.mark.usefixtures("isolated")


class Role:
    """Grants new keys at each request, as the token service or a container's endpoint does."""

    def __init__(self, s3, mock, folder, kind):
        self.minio, self.kind, self.lifetime, self.failure = s3.minio, kind, 3600, None
        self.expiry_of, self.tokens = {}, []
        self.token_file = folder / "token"
        self.token_file.write_text("first+token\n")
        self.server = mock(self._answer)
        self.env = {
            "web": {"AWS_WEB_IDENTITY_TOKEN_FILE": str(self.token_file), "AWS_ROLE_ARN": "arn:r/x",
                    "AWS_ENDPOINT_URL_STS": self.server.url},
            "container": {"AWS_CONTAINER_CREDENTIALS_FULL_URI": self.server.url + "/keys",
                          "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE": str(self.token_file)}}[kind]

    def _answer(self, request):
        if self.failure:
            return self.failure
        keys, expiry = self.minio.temporary_keys(), int(time.time()) + self.lifetime
        self.expiry_of[keys["SessionToken"]] = expiry
        keys["Expiration"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(expiry))
        if self.kind == "container":
            self.tokens.append(request.headers["authorization"])
            return 200, {}, json.dumps({"Token": keys.pop("SessionToken"), **keys}).encode()
        form = parse_qs(request.body.decode())
        assert (form["Action"], form["RoleArn"]) == (["AssumeRoleWithWebIdentity"], ["arn:r/x"])
        self.tokens += form["WebIdentityToken"]
        body = "".join(f"<{name}>{value}</{name}>" for name, value in keys.items())
        for tag in ("Credentials", "AssumeRoleWithWebIdentityResult",
                    "AssumeRoleWithWebIdentityResponse"):
            body = f"<{tag}>{body}</{tag}>"
        return 200, {}, body.encode()


@pytest.fixture(params=["web", "container"])
def role(request, s3, mock, tmp_path):
    return Role(s3, mock, tmp_path, request.param)


def keyless(s3, **more):
    return {**s3.place, "endpoint": s3.proxy.url, **more}


def token_in_use(daemon, s3):
    assert daemon.get(f"miss-{time.monotonic_ns()}") is None
    return s3.proxy.requests[-1].headers["x-amz-security-token"]


def test_the_variables_give_keys_with_a_session_token_and_the_region(serve, s3):
    keys = s3.minio.temporary_keys()
    env = {"AWS_ACCESS_KEY_ID": keys["AccessKeyId"],
           "AWS_SECRET_ACCESS_KEY": keys["SecretAccessKey"],
           "AWS_SESSION_TOKEN": keys["SessionToken"], "AWS_REGION": "eu-west-3"}
    round_trip(serve(store=keyless(s3), env=env), ["k"])
    assert "/eu-west-3/s3/" in s3.proxy.requests[-1].headers["authorization"]


def test_the_settings_come_before_the_variables(serve, s3):
    env = {"AWS_ACCESS_KEY_ID": "other", "AWS_SECRET_ACCESS_KEY": "x", "AWS_SESSION_TOKEN": "y"}
    round_trip(serve(store=s3.direct, env=env), ["k"])


@pytest.mark.parametrize("named_by", ["home", "variables", "settings"])
def test_a_profile_of_a_credentials_file(new_daemon, s3, tmp_path, named_by):
    file = tmp_path / (".aws/credentials" if named_by == "home" else "file")
    file.parent.mkdir(exist_ok=True)
    profile = "default" if named_by == "home" else "work"
    file.write_text(f"\ufeff[ {profile} ] # mine\r\n; note\r\nAWS_ACCESS_KEY_ID={KEY}\r\n"
                    f"aws_secret_access_key = {SECRET} \r\n[other]\r\naws_access_key_id = no\r\n")
    store = {"credentials_file": str(file), "profile": profile} if named_by == "settings" else {}
    env = {"AWS_SHARED_CREDENTIALS_FILE": str(file), "AWS_PROFILE": profile}
    check(new_daemon(store=keyless(s3, **store), env=env if named_by == "variables" else {}), 0)
    assert "no such profile" in check(
        new_daemon(store=keyless(s3, credentials_file=str(file), profile="absent")), 1)


def test_a_file_is_read_again_when_its_keys_are_refused(serve, s3, tmp_path):
    def rotate():
        keys = s3.minio.temporary_keys()
        (tmp_path / "file").write_text(
            "[default]\naws_access_key_id={AccessKeyId}\naws_secret_access_key={SecretAccessKey}\n"
            "aws_session_token={SessionToken}\n".format(**keys))
        return keys["SessionToken"]

    old = rotate()
    daemon = serve(store=keyless(s3, credentials_file=str(tmp_path / "file"), max_dirty_age="0s"))
    s3.fault = lambda request: old in request.headers.values() and error(400, "ExpiredToken", old)
    daemon.put("k", "v")
    wait_until(lambda: "session token has expired" in daemon.log)
    rotate()
    wait_until(lambda: s3.rows() == {b"k": b"v"})
    assert old[:40] not in daemon.log


def test_a_role_is_renewed_before_it_expires_with_the_token_of_the_day(serve, s3, role):
    role.lifetime = 4
    daemon = serve(store=keyless(s3), env=role.env)
    role.token_file.write_text("second")
    first = token_in_use(daemon, s3)
    s3.fault = lambda request: (
        time.time() > role.expiry_of[request.headers["x-amz-security-token"]]
        and error(400, "ExpiredToken"))
    wait_until(lambda: token_in_use(daemon, s3) != first and role.tokens[-1] == "second")
    assert role.tokens[0] == "first+token" and "expired" not in daemon.log
    round_trip(daemon, ["k"])


def test_keys_that_last_are_fetched_once_and_outlive_their_source(serve, s3, role):
    daemon = serve(store=keyless(s3), env=role.env)
    round_trip(daemon, [str(number) for number in range(20)])
    assert len(role.tokens) == 1
    role.failure, refusals = (503, {}, b""), iter([error(400, "ExpiredToken")])
    s3.fault = lambda request: next(refusals, None)
    wait_until(lambda: token_in_use(daemon, s3) and len(role.server.requests) > 1)
    round_trip(daemon, ["k"])


@pytest.mark.parametrize("failure, phrase", [
    ((403, {}, b"<ErrorResponse><Error><Message>first+token</Message></Error></ErrorResponse>"),
     "403"),
    ((200, {}, b"[" * 60_000), "no keys"), ((200, {}, bytes(70_000)), "bytes")],
    ids=["refused", "nonsense", "endless"])
def test_a_role_that_gives_no_keys_is_explained(new_daemon, s3, role, failure, phrase):
    role.failure = failure
    text = check(new_daemon(store=keyless(s3), env=role.env), 1)
    assert "no credentials from the" in text and phrase in text and "first+token" not in text
    assert not s3.proxy.requests


def test_a_containers_token_goes_in_the_clear_only_to_a_local_agent(new_daemon, s3, mock, tmp_path):
    role = Role(s3, mock, tmp_path, "container")
    # Were it sent, it would go through the mock.
    env = {**role.env, "http_proxy": role.server.url, "no_proxy": "127.0.0.1",
           "AWS_CONTAINER_CREDENTIALS_FULL_URI": "http://agent.localhost/keys"}
    assert "without https" in check(new_daemon(store=keyless(s3), env=env), 1)
    assert not role.server.requests
