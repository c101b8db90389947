// The JavaScript clients, for tests/e2e/test_redis_clients.py: PROGRAM PORT SCENARIO OPTION.

const assert = require("node:assert/strict");
const { once } = require("node:events");
const readline = require("node:readline");

const HOST = "127.0.0.1";
const HOUR = 3600;
const BINARY = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const ADD = "return redis.call('INCRBY', KEYS[1], ARGV[1])";
const [port, scenario, option] = process.argv.slice(2);
const answers = readline.createInterface({ input: process.stdin });

// Yields 1 when every key is in the store and none in memory, and 2 after kill -9 and a restart.
async function* upsets() {
  for (const [index, upset] of ["evict", "crash"].entries()) {
    console.log(upset);
    await once(answers, "line");
    yield index + 1;
  }
}

// Without a version of the protocol, a client uses its default, which must be RESP3.
async function connect(library, protocol) {
  let client;
  if (library === "ioredis") {
    const Redis = require("ioredis");
    client = new Redis({ host: HOST, port: Number(port), ...(protocol && { protocol }) });
  } else {
    const url = `redis://${HOST}:${port}`;
    client = require("redis").createClient({ url, ...(protocol && { RESP: protocol }) });
  }
  client.on("error", (error) => console.error(error.message)); // It reconnects by itself.
  if (library !== "ioredis") await client.connect();
  const info = await (library === "ioredis"
    ? client.client("INFO")
    : client.sendCommand(["CLIENT", "INFO"]));
  assert.match(String(info), new RegExp(`resp=${protocol ?? 3}`));
  assert.match(String(info), new RegExp(`lib-name=${library}`));
  return client;
}

const range = (length) => Array.from({ length }, (_, index) => index);
const KEYS = range(250).map((n) => `item:${n}`);

function assertWithin(value, low, high) {
  assert(low < value && value <= high, `${value} is not in (${low}, ${high}]`);
}

async function nodeRedis(protocol) {
  const { RESP_TYPES, WatchError } = require("redis");
  const client = await connect("node-redis", Number(protocol));
  const rival = await connect("node-redis", Number(protocol));
  const buffers = client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
  await Promise.all(KEYS.map((key) => client.set(key, key)));
  await client.set("binary", BINARY, { expiration: { type: "EX", value: HOUR } });
  assert.deepEqual(await client.multi().set("a", "0").incr("a").get("b").exec(), ["OK", 1, null]);
  await client.watch("a");
  await rival.set("a", "0");
  await assert.rejects(client.multi().set("a", "-1").exec(), WatchError);
  await client.hSet("user:7", { login_count: 10 });

  for await (const turn of upsets()) {
    const pages = await Array.fromAsync(client.scanIterator({ MATCH: "item:*", COUNT: 40 }));
    assert.deepEqual(new Set(pages.flat()), new Set(KEYS));
    assert.deepEqual(await client.mGet(KEYS), KEYS);
    assert.deepEqual(await buffers.get("binary"), BINARY);
    assertWithin(await client.ttl("binary"), 0, HOUR);
    assert.equal(await client.eval(ADD, { keys: ["a"], arguments: ["5"] }), 5 * turn);
    await client.hIncrBy("user:7", "login_count", 1);
    assert.deepEqual({ ...(await client.hGetAll("user:7")) }, { login_count: `${10 + turn}` });
  }
}

async function ioredis(protocol) {
  const client = await connect("ioredis", Number(protocol));
  const rival = await connect("ioredis", Number(protocol));
  client.defineCommand("add", { numberOfKeys: 1, lua: ADD });
  const replies = await client.pipeline(KEYS.map((key) => ["set", key, key])).exec();
  assert.deepEqual(replies, KEYS.map(() => [null, "OK"]));
  await client.set("binary", BINARY, "EX", HOUR);
  assert.deepEqual(await client.multi().set("a", 0).incr("a").exec(), [[null, "OK"], [null, 1]]);
  await client.watch("a");
  await rival.set("a", 0);
  assert.equal(await client.multi().set("a", -1).exec(), null);
  await client.hset("user:7", { login_count: 10 });

  for await (const turn of upsets()) {
    const pages = await client.scanStream({ match: "item:*", count: 40 }).toArray();
    assert.deepEqual(new Set(pages.flat()), new Set(KEYS));
    assert.deepEqual(await client.mget(KEYS), KEYS);
    assert.deepEqual(await client.getBuffer("binary"), BINARY);
    assertWithin(await client.ttl("binary"), 0, HOUR);
    assert.equal(await client.add("a", 5), 5 * turn);
    await client.hincrby("user:7", "login_count", 1);
    assert.deepEqual({ ...(await client.hgetall("user:7")) }, { login_count: `${10 + turn}` });
  }
}

async function sessions(library) {
  const { RedisStore } = await import("connect-redis");
  const store = new RedisStore({ client: await connect(library) });
  const app = require("express")();
  const options = { store, secret: "for tests", resave: false, saveUninitialized: false };
  app.use(require("express-session")({ ...options, cookie: { maxAge: 1000 * HOUR } }));
  app.get("/visit", ({ session }, response) => {
    session.visits = (session.visits ?? 0) + 1;
    response.json(session.visits);
  });
  app.get("/look", ({ session }, response) => response.json(session.visits ?? 0));
  app.get("/log-out", ({ session }, response) => session.destroy(() => response.json(0)));
  const server = app.listen(0, HOST);
  await once(server, "listening");

  function browser() {
    let cookie = "";
    return async (path) => {
      const url = `http://${HOST}:${server.address().port}${path}`;
      const response = await fetch(url, { headers: { cookie } });
      cookie = response.headers.get("set-cookie")?.split(";")[0] ?? cookie;
      return response.json();
    };
  }

  const [ann, bob] = [browser(), browser()];
  assert.deepEqual([await ann("/visit"), await bob("/visit")], [1, 1]);
  for await (const turn of upsets()) {
    assert.deepEqual([await ann("/visit"), await bob("/look")], [1 + turn, 1]);
    assert.equal(await store.length(), 2);
  }
  await ann("/log-out");
  assert.equal(await ann("/look"), 0);
  assert.deepEqual((await store.all()).map(({ visits }) => visits), [1]);
  await store.clear();
  assert.equal(await bob("/look"), 0);
}

async function rateLimits(library) {
  const { RateLimiterRedis, RateLimiterRes } = require("rate-limiter-flexible");
  const limiter = new RateLimiterRedis({
    storeClient: await connect(library),
    useRedisPackage: library === "node-redis",
    points: 50,
    duration: HOUR,
  });

  async function allowed(key, attempts) {
    const results = await Promise.allSettled(range(attempts).map(() => limiter.consume(key)));
    for (const { reason } of results) {
      if (reason && !(reason instanceof RateLimiterRes)) throw reason;
    }
    return results.filter(({ status }) => status === "fulfilled").length;
  }

  assert.equal(await allowed("ann", 20), 20);
  await limiter.block("bob", HOUR);
  for await (const turn of upsets()) {
    const { consumedPoints, msBeforeNext } = await limiter.get("ann");
    assert.equal(consumedPoints, 20 * turn);
    assertWithin(msBeforeNext, 0, 1000 * HOUR);
    assert.equal(await allowed("ann", 20), turn === 1 ? 20 : 10);
    assert.equal(await allowed("bob", 1), 0);
  }
  assert(await limiter.delete("ann"));
  assert.equal(await allowed("ann", 60), 50);
}

async function locks(library) {
  const Redlock = require("redlock");
  const client = await connect(library);
  const redlock = new Redlock([client], { retryCount: 0 });
  const errors = [];
  redlock.on("clientError", (error) => errors.push(error)); // Or it passes for a lock in use.
  let lock = await redlock.lock(["a", "b"], 1000 * HOUR);
  for await (const turn of upsets()) {
    await assert.rejects(redlock.lock("b", 1000 * HOUR), Redlock.LockError);
    assertWithin(await client.ttl("a"), (turn - 1) * HOUR, turn * HOUR);
    lock = await lock.extend((turn + 1) * 1000 * HOUR);
  }
  await lock.unlock();
  const attempts = await Promise.allSettled(range(8).map(() => redlock.lock("b", 1000 * HOUR)));
  assert.equal(attempts.filter(({ status }) => status === "fulfilled").length, 1);
  assert.deepEqual(errors, []);
}

const scenarios = { nodeRedis, ioredis, sessions, rateLimits, locks };
scenarios[scenario](option).then(() => process.exit());
