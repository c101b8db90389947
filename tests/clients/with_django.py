"""Django's cache and sessions. The option is the backend: Django's own, or django-redis."""

import django
from django.conf import settings
from django.core.cache import cache
from django.http import HttpResponse
from django.test import Client
from django.urls import path

from scenario import HOST, HOUR, PORT, crash, equal, evict, in_four_threads, raises, run

BACKENDS = {
    "builtin": "django.core.cache.backends.redis.RedisCache",
    "django-redis": "django_redis.cache.RedisCache",
}


def visit(request):
    request.session["visits"] = request.session.get("visits", 0) + 1
    return HttpResponse(str(request.session["visits"]))


def log_out(request):
    request.session.flush()
    return HttpResponse()


urlpatterns = [path("visit", visit), path("log-out", log_out)]


def configure(backend):
    settings.configure(
        ALLOWED_HOSTS=["testserver"],
        CACHES={"default": {"BACKEND": BACKENDS[backend], "LOCATION": f"redis://{HOST}:{PORT}/0"}},
        MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
        ROOT_URLCONF=__name__,
        SECRET_KEY="for tests",
        SESSION_ENGINE="django.contrib.sessions.backends.cache")
    django.setup()


def caching(backend):
    configure(backend)
    values = {"object": {"tags": {1, 2}, "data": b"\0\xff"}, "text": "Zo\u00eb", "number": 1.5}
    cache.set_many(values, HOUR)
    assert cache.add("count", 0, None)
    assert cache.touch("text", None)
    cache.set("gone", 1)
    cache.set("gone", 1, 0)
    with raises(ValueError):
        cache.incr("gone")
    for turn, upset in enumerate([evict, crash]):
        upset()
        equal(cache.get_many([*values, "gone"]), values)
        assert not cache.add("text", "other")
        counts = in_four_threads(lambda: cache.incr("count"), 200)
        equal(counts, list(range(200 * turn + 1, 200 * turn + 201)))
    equal(cache.decr("count", 400), 0)
    cache.delete_many(["text", "gone"])
    assert not cache.has_key("text")
    cache.clear()
    equal(cache.get_many([*values, "count"]), {})


def sessions(backend):
    configure(backend)
    browser, twin = Client(), Client()
    equal(browser.get("/visit").content, b"1")
    for upset, visits in (evict, b"2"), (crash, b"3"):
        upset()
        equal(browser.get("/visit").content, visits)
    twin.cookies["sessionid"] = browser.cookies["sessionid"].value
    equal(twin.get("/visit").content, b"4")
    browser.get("/log-out")
    equal(twin.get("/visit").content, b"1")


def patterns_and_locks(backend):
    configure(backend)
    cache.set_many({f"{kind}:{n}": n for kind in ("a", "b", "kept") for n in range(30)}, HOUR)
    held = cache.lock("lock", timeout=HOUR)
    assert held.acquire(blocking=False)
    for upset, kind in (evict, "a"), (crash, "b"):
        upset()
        assert not cache.lock("lock").acquire(blocking=False)
        equal(cache.delete_pattern(f"{kind}:*"), 30)
        equal(cache.keys("a:*"), [])
        equal(set(cache.iter_keys("kept:*")), {f"kept:{n}" for n in range(30)})
        assert 0 < cache.ttl("kept:7") <= HOUR
    assert cache.persist("kept:7")
    equal((cache.get("kept:7"), cache.ttl("kept:7")), (7, None))
    held.release()
    with cache.lock("lock", blocking_timeout=0):
        pass
    cache.clear()
    equal(cache.keys("*"), [])


run(caching, sessions, patterns_and_locks)
