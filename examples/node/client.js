// Calls a running daemon: a batch, a TTL, a value over gRPC's default limit, and a safe retry.
// In this folder:
//
//   npm install && node client.js
//
// It reads WEIR_ADDRESS, WEIR_CA_FILE and WEIR_TOKEN_FILE, as the commands do.

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const TIMEOUT_MS = 5000; // Without a deadline, a call could wait for ever.
const ATTEMPTS = 5;
const WORTH_RETRYING = [grpc.status.UNAVAILABLE, grpc.status.DEADLINE_EXCEEDED];
const { WEIR_ADDRESS, WEIR_CA_FILE, WEIR_TOKEN_FILE } = process.env;

function connect() {
  const proto = fileURLToPath(new URL("../../proto/weir/v1/cache.proto", import.meta.url));
  // A counter has 64 bits, which a JavaScript number cannot hold.
  const definition = protoLoader.loadSync(proto, { longs: String, defaults: true });
  const { CacheService } = grpc.loadPackageDefinition(definition).weir.v1;
  const credentials = WEIR_CA_FILE
    ? grpc.credentials.createSsl(readFileSync(WEIR_CA_FILE))
    : grpc.credentials.createInsecure();
  // The default is 4 MiB, but an answer may carry 64 MiB of values.
  const options = { "grpc.max_receive_message_length": 80 << 20 };
  return new CacheService(WEIR_ADDRESS || "127.0.0.1:7450", credentials, options);
}

function headers() {
  const metadata = new grpc.Metadata();
  if (WEIR_TOKEN_FILE) {
    metadata.set("authorization", `Bearer ${readFileSync(WEIR_TOKEN_FILE, "utf8").trim()}`);
  }
  return metadata;
}

// Sends a request until it is answered, so the request must be safe to repeat.
async function call(cache, method, request) {
  const send = promisify(cache[method]).bind(cache);
  for (let attempt = 1; ; attempt++) {
    try {
      return await send(request, headers(), { deadline: Date.now() + TIMEOUT_MS });
    } catch (error) {
      if (!WORTH_RETRYING.includes(error.code) || attempt === ATTEMPTS) throw error;
    }
    await sleep(50 << attempt);
  }
}

// Keys and values are bytes. A string in their place would be read as base64.
const put = (key, value, options) => ({
  put: { key: Buffer.from(key), value: Buffer.from(value), ...options },
});
const get = (key) => ({ get: { key: Buffer.from(key) } });

const cache = connect();
try {
  const photo = Buffer.alloc(5 << 20);
  const { results } = await call(cache, "Batch", {
    operations: [
      put("greeting", "hello"),
      put("photo", photo),
      get("greeting"),
      get("photo"),
      // This key expires in a minute, unless it is written again.
      put("session", "ann", { ttlMs: 60_000 }),
    ],
  });
  // A batch is not atomic: each operation may fail alone.
  for (const { error } of results) {
    if (error) throw new Error(error.message);
  }
  if (!photo.equals(results[3].get.value)) throw new Error("somebody else has changed the photo");
  console.log(results[2].get.value.toString());

  // A call that failed may have been applied. Every attempt has the same id, so it counts once.
  const visit = { key: Buffer.from("visits"), delta: 1, requestId: randomUUID() };
  console.log((await call(cache, "Increment", visit)).value);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  cache.close();
}
