"""Bearer tokens: who may call what, and how the file is followed."""

import queue

import grpc
import pytest
from grpc import StatusCode

from credentials import READER, TOKENS, WRITER, bearer, written
from harness import TIMEOUT, Daemon, fails_with, wait_until
from operations import batch, delete, get, increment, message, number_of, put
from stubs import pb, reflection_grpc, reflection_pb

METHODS = {method.name: method for service in pb.DESCRIPTOR.services_by_name.values()
           for method in service.methods}
READING = {"Get", "BatchGet", "Batch", "Pipeline", "Stats", "ListRejected", "WatchMember", "Scan",
           "ListDirty", "GetRow"}
REFUSALS = (StatusCode.UNAUTHENTICATED, StatusCode.PERMISSION_DENIED)
OTHER = "other-0123456789abcdef"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """One daemon for all the tests that leave its tokens and its keys as they are."""
    folder = tmp_path_factory.mktemp("guarded")
    daemon = Daemon(folder, auth={"tokens_file": written(folder / "tokens", TOKENS)})
    try:
        yield daemon.start()
        daemon.stop()
    finally:
        daemon.kill()


def outcome(daemon, name, metadata):
    """The code of a call with an empty request, as far as its first answer."""
    method = METHODS[name]
    call = daemon.channel.stream_stream(f"/{method.containing_service.full_name}/{name}")
    answers = call(iter([b""]), metadata=metadata, timeout=TIMEOUT)
    try:
        next(answers)
        answers.cancel()
        return StatusCode.OK
    except grpc.RpcError as error:
        return error.code()


def accepts(daemon, token):
    return outcome(daemon, "Stats", bearer(token)) == StatusCode.OK


@pytest.mark.parametrize("name", METHODS)
def test_every_method_needs_a_token_and_only_reading_ones_take_a_read_only_one(guarded, name):
    assert outcome(guarded, name, []) == StatusCode.UNAUTHENTICATED
    assert outcome(guarded, name, bearer(OTHER)) == StatusCode.UNAUTHENTICATED
    assert outcome(guarded, name, bearer(WRITER)) not in REFUSALS
    as_reader = outcome(guarded, name, bearer(READER))
    assert as_reader not in REFUSALS if name in READING else as_reader == REFUSALS[1]


@pytest.mark.parametrize("header", [
    WRITER, "Bearer", "Bearer ", f"Basic {WRITER}", f"Bearer {WRITER[:-1]}", f"Bearer {WRITER}0",
    f"Bearer {WRITER.upper()}", f"Bearer {WRITER} read_write"])
def test_a_header_that_is_nearly_right_is_refused(guarded, header):
    assert outcome(guarded, "Stats", [("authorization", header)]) == StatusCode.UNAUTHENTICATED


def test_the_scheme_has_no_case(guarded):
    assert outcome(guarded, "Stats", [("authorization", f"bEARER {READER}")]) == StatusCode.OK


@pytest.mark.parametrize("write", [put(b"k", b"v"), delete(b"k"), increment(b"k", 0)],
                         ids=["put", "delete", "increment"])
def test_a_write_among_reads_is_refused_to_a_reader(guarded, write):
    with fails_with(StatusCode.PERMISSION_DENIED, "read_only"):
        guarded.cache.Batch(batch(get(b"k"), write), metadata=bearer(READER))
    messages = [message(get(b"k")), message(get(b"k"), write), message(get(b"k"))]
    _, refused, after = guarded.cache.Pipeline(iter(messages), metadata=bearer(READER))
    assert refused.error.code == number_of(StatusCode.PERMISSION_DENIED)
    assert after.batch.results[0].HasField("get")
    assert guarded.cache.Stats(pb.StatsRequest(), metadata=bearer(READER)).dirty_items == 0


def test_health_and_reflection_need_no_token(guarded):
    assert guarded.cli("health").stdout == "SERVING\n"
    stub = reflection_grpc.ServerReflectionStub(guarded.channel)
    request = reflection_pb.ServerReflectionRequest(list_services="")
    assert next(stub.ServerReflectionInfo(iter([request]))).list_services_response.service


def test_refusals_are_counted_and_no_token_is_shown(guarded):
    with fails_with(StatusCode.UNAUTHENTICATED, "auth.tokens_file"):
        guarded.get("k")
    assert not accepts(guarded, OTHER)
    metrics = guarded.metrics()
    assert metrics.total("weir_requests_total", op="get", code="UNAUTHENTICATED") > 0
    assert "0123456789" not in metrics.text + guarded.log


def test_commands_send_the_token_of_a_flag_a_variable_or_a_pipe(serve, tmp_path):
    daemon = serve(unix=True, auth={"tokens_file": written(tmp_path / "tokens", TOKENS)})
    reader = written(tmp_path / "reader", READER + "\n")
    assert "auth.tokens_file" in daemon.cli("get", "k", status=2).stderr
    assert "read_only" in daemon.cli("put", "k", "v", "--token-file", reader, status=2).stderr
    daemon.cli("put", "k", "v", "--token-file", "/dev/stdin", stdin=WRITER)
    assert daemon.cli("get", "k", env={"WEIR_TOKEN_FILE": reader}).stdout == "v"
    complaint = daemon.cli("get", "k", "--token-file", tmp_path / "tokens", status=2).stderr
    assert "one token" in complaint and READER not in complaint


def test_a_changed_file_applies_to_open_streams_too(serve, tmp_path):
    daemon = serve(auth={"tokens_file": written(tmp_path / "tokens", TOKENS)})
    outbox = queue.Queue()
    answers = daemon.cache.Pipeline(iter(outbox.get, None), TIMEOUT, bearer(WRITER))
    recording = daemon.admin.Record(pb.RecordRequest(), metadata=bearer(WRITER), timeout=TIMEOUT)
    next(recording)
    outbox.put(message(increment(b"n")))
    assert next(answers).batch.results[0].increment.value == 1

    written(tmp_path / "tokens", f"{WRITER} read_only\n{OTHER} read_write\n")
    wait_until(lambda: accepts(daemon, OTHER))
    assert not accepts(daemon, READER)
    outbox.put(message(increment(b"n")))
    assert next(answers).error.code == number_of(StatusCode.PERMISSION_DENIED)
    with fails_with(StatusCode.PERMISSION_DENIED):
        list(recording)

    written(tmp_path / "tokens", f"{OTHER} read_write\n")
    wait_until(lambda: not accepts(daemon, WRITER))
    outbox.put(message(get(b"n")))
    with fails_with(StatusCode.UNAUTHENTICATED):
        next(answers)
    outbox.put(None)


def test_a_bad_or_missing_file_is_reported_and_changes_nothing(serve, tmp_path):
    path = tmp_path / "tokens"
    daemon = serve(auth={"tokens_file": written(path, TOKENS)})
    cut_short = f"{OTHER} read_write\n{WRITER[:-2]}"
    for damage, report in [(lambda: written(path, cut_short), "tokens:2"),
                           (lambda: written(path, ""), "no token"), (path.unlink, "cannot read")]:
        damage()
        wait_until(lambda: report in daemon.log, report)
        assert accepts(daemon, WRITER) and not accepts(daemon, OTHER)
    written(path, f"\ufeff# for the app\r\n\r\n# CR\r\t{OTHER}  read-write  # since May\r\n")
    wait_until(lambda: accepts(daemon, OTHER))
    assert daemon.log.count("tokens:2") == 1 and "0123456789" not in daemon.log


@pytest.mark.parametrize("text, phrase", [
    ("# none yet\n", "no token"), (WRITER, "tokens:1: write"), (f"read_write {WRITER}", "tokens:1"),
    (f"{WRITER} admin", "read_only"), ("0123456789 read_write", "16"),
    (TOKENS + f"{READER} read_write", "tokens:3: an earlier line"),
    ("".join(f"{WRITER}{n} read_only\n" for n in range(1001)), "over 1000")], ids=range(7))
def test_a_bad_file_stops_start_up(new_daemon, tmp_path, text, phrase):
    log = new_daemon(auth={"tokens_file": written(tmp_path / "tokens", text)}).refusal()
    assert "auth.tokens_file" in log and phrase in log and "0123456789" not in log
