#pragma once

#include <asio/executor_work_guard.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/ssl.hpp>
#include <asio/steady_timer.hpp>

#include "absl/container/flat_hash_set.h"
#include "server/redis/session.h"

namespace weir::redis {

class Connection;

// One thread's connections.
struct Worker {
  explicit Worker(Shared& shared) : shared(shared), meter(shared.frontend.options.stores) {}

  Shared& shared;
  RequestMeter meter;
  absl::flat_hash_set<Connection*> connections;
  asio::io_context context{1};
};

// Moves one client's bytes between its socket and its session, in bounded memory. It lives for as
// long as a read, a write or a call to the cache is under way.
class Connection final : public Host {
 public:
  using Socket =
      asio::basic_stream_socket<asio::generic::stream_protocol, asio::io_context::executor_type>;

  // `tls` may be null.
  Connection(Worker& worker, Socket socket, std::shared_ptr<asio::ssl::context> tls);
  ~Connection() override;

  void Start();
  // Reads no more commands, and closes once those that were read have been answered.
  void Stop();
  // Closes the socket at once. Commands that have not begun never will.
  void Abort();
  // Aborts if the client has kept it waiting for too long. Call it several times a second.
  void Inspect(Time now);

  void Post(std::shared_ptr<Host> self, Callback<> task) override;
  bool IsAtWork() const override;

 private:
  // Does all that can be done now.
  void Advance();
  bool ParseSome();
  bool TakeReplies();
  void Read();
  void MakeRoomToRead();
  void Write();
  // The client must take some replies before more commands are begun.
  bool IsBackedUp() const;
  absl::Status Account(size_t more);
  void Close();

  Worker& worker_;
  const asio::executor_work_guard<asio::io_context::executor_type> keep_running_;
  Socket socket_;
  const std::shared_ptr<asio::ssl::context> tls_context_;
  std::optional<asio::ssl::stream<Socket&>> tls_;
  Session session_;
  Parser parser_;
  RequestMemory::Share share_;

  std::vector<char> input_;
  size_t parsed_ = 0;  // The input has whole commands up to here, and bytes up to `filled_`.
  size_t filled_ = 0;
  bool needs_input_ = true;  // What is left is less than a command.
  Time last_read_;

  std::deque<std::string> output_;  // The first is being written, and the last is being filled.
  size_t sent_ = 0;                 // So much of the first has gone.
  size_t unsent_ = 0;
  Time last_written_;

  // Until it has authenticated, a client may hold its place only up to this time.
  Time admission_deadline_;
  bool shaking_hands_ = false;
  bool reading_ = false;
  bool writing_ = false;
  bool input_ended_ = false;
  bool output_ended_ = false;
  bool aborted_ = false;
  bool at_work_ = false;
};

}  // namespace weir::redis
