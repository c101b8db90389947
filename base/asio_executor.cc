#include "base/asio_executor.h"

#include <pthread.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <thread>
#include <vector>

namespace weir {

struct AsioExecutor::State {
  asio::io_context context;
  asio::executor_work_guard<asio::io_context::executor_type> keep_running{context.get_executor()};
  std::vector<std::thread> threads;
};

AsioExecutor::AsioExecutor(const std::string& name, int threads)
    : state_(std::make_unique<State>()) {
  for (int i = 0; i < threads; ++i) {
    state_->threads.emplace_back([this] { state_->context.run(); });
    pthread_setname_np(state_->threads.back().native_handle(), name.substr(0, 15).c_str());
  }
}

AsioExecutor::~AsioExecutor() { Stop(); }

void AsioExecutor::Post(Callback<> task) { asio::post(state_->context, std::move(task)); }

void AsioExecutor::PostAfter(Duration delay, Callback<> task) {
  auto owned = std::make_unique<asio::steady_timer>(state_->context, delay);
  asio::steady_timer& timer = *owned;
  timer.async_wait(
      [owned = std::move(owned), task = std::move(task)](std::error_code error) mutable {
        if (!error) task();
      });
}

void AsioExecutor::Stop() {
  state_->context.stop();
  for (std::thread& thread : state_->threads) thread.join();
  state_->threads.clear();
}

}  // namespace weir
