#pragma once

#include <atomic>
#include <memory>

#include "server/rpc/recorder.h"
#include "server/rpc/request_counts.h"
#include "server/rpc/request_memory.h"
#include "server/rpc/server.h"
#include "server/rpc/tokens.h"
#include "transport/event_loop.h"

namespace weir {

// What all the server's threads share.
struct Backend {
  const RpcOptions options;
  KeyValue& cache;
  Rejections& rejections;
  Log& log;
  Recorder recorder{cache};  // Operations reach the cache through it.
  Watched<Tokens> tokens = WatchTokens(options.security);
  RequestMemory memory{options.limits.request_memory / 2};
  // For the health service, which anybody may call, and which must answer while the rest is full.
  RequestMemory open_memory{options.limits.request_memory / 16};
  std::atomic<bool> serving = false;
};

// One of the server's threads. A call stays on the worker that accepted it.
struct Worker {
  Worker(Backend& backend, std::unique_ptr<grpc::ServerCompletionQueue> own_queue)
      : backend(backend),
        queue(*own_queue),
        counts(backend.options.stores),
        loop(std::move(own_queue)) {}

  Backend& backend;
  grpc::ServerCompletionQueue& queue;
  RequestCounts counts;
  EventLoop loop;
};

}  // namespace weir
