#include <arpa/inet.h>
#include <fmt/format.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include <charconv>
#include <deque>

#include "base/status.h"
#include "base/text.h"
#include "tests/benchmarks/peer_sockets.h"
#include "tests/benchmarks/peers.h"
#include "transport/address.h"

namespace weir::bench {
namespace {

constexpr std::string_view kLineEnd = "\r\n";
constexpr size_t kReadBytes = size_t{256} << 10;

void Append(std::string& out, std::initializer_list<std::string_view> parts) {
  for (const std::string_view part : parts) out += part;
}

// Takes an answer apart. Once it has run out of bytes, or met an unexpected line, all is empty.
class Reply {
 public:
  explicit Reply(std::string_view bytes) : rest_(bytes) {}

  std::string_view Bytes(size_t count) {
    whole_ &= count < rest_.size() && count + kLineEnd.size() <= rest_.size();
    if (!whole_) return {};
    return std::exchange(rest_, rest_.substr(count + kLineEnd.size())).substr(0, count);
  }
  // What follows `start` on the next line.
  std::string_view Line(std::string_view start) {
    const std::string_view line = Bytes(rest_.find('\r'));
    if (line.starts_with(start)) return line.substr(start.size());
    if (std::exchange(whole_, false)) unexpected_ = line;
    return {};
  }

  bool whole() const { return whole_; }
  std::string_view rest() const { return rest_; }
  std::optional<std::string_view> unexpected() const { return unexpected_; }

 private:
  std::string_view rest_;
  bool whole_ = true;
  std::optional<std::string_view> unexpected_;
};

int64_t NumberIn(std::string_view text) {
  int64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

struct Protocol {
  const char* name;
  void (*encode)(const Request& request, std::string& out);
  // `answer` comes with an empty value for each step.
  void (*decode)(const Request& request, Reply& reply, Answer& answer);
};

void AppendBulk(std::string& out, std::string_view bytes) {
  Append(out, {"$", fmt::format_int(bytes.size()).c_str(), kLineEnd, bytes, kLineEnd});
}

void EncodeRedis(const Request& request, std::string& out) {
  const size_t count = request.steps.size();
  const bool write = request.steps.front().write;
  Append(out, {"*", fmt::format_int(1 + count * (write ? 2 : 1)).c_str(), kLineEnd});
  AppendBulk(out, std::string_view(write ? "MSET" : "MGET").substr(count == 1 ? 1 : 0));
  for (const Step& step : request.steps) {
    AppendBulk(out, step.key);
    if (write) AppendBulk(out, step.value);
  }
}

void DecodeRedis(const Request& request, Reply& reply, Answer& answer) {
  if (request.steps.front().write) return void(reply.Line("+OK"));
  if (request.steps.size() > 1) reply.Line("*");
  for (std::optional<std::string_view>& value : answer.values) {
    if (const int64_t size = NumberIn(reply.Line("$")); size >= 0) value = reply.Bytes(size);
  }
}

void EncodeMemcached(const Request& request, std::string& out) {
  if (request.steps.front().write) {
    for (const Step& step : request.steps) {
      Append(out, {"set ", step.key, " 0 0 ", fmt::format_int(step.value.size()).c_str(), kLineEnd,
                   step.value, kLineEnd});
    }
    return;
  }
  out += "get";
  for (const Step& step : request.steps) Append(out, {" ", step.key});
  out += kLineEnd;
}

// A key that has no value is left out of the answer.
void DecodeMemcached(const Request& request, Reply& reply, Answer& answer) {
  constexpr std::string_view kValue = "VALUE ";
  for (size_t i = 0; i < request.steps.size(); ++i) {
    const Step& step = request.steps[i];
    if (step.write) {
      reply.Line("STORED");
    } else if (reply.rest().starts_with(kValue) &&
               reply.rest().substr(kValue.size()).starts_with(step.key)) {
      const std::string_view head = reply.Line(kValue);
      answer.values[i] = reply.Bytes(NumberIn(head.substr(head.rfind(' ') + 1)));
    }
  }
  if (!request.steps.front().write) reply.Line("END");
}

// Requests are pipelined, and all that are ready go in one write.
class CacheTarget final : public Target {
 public:
  explicit CacheTarget(Protocol protocol) : protocol_(protocol) {}
  ~CacheTarget() override {
    for (const pollfd& socket : sockets_) ::close(socket.fd);
  }

  absl::Status AddConnection(const Address& address) {
    sockaddr_in peer = {.sin_family = AF_INET, .sin_port = htons(address.port)};
    if (::inet_pton(AF_INET, address.host.c_str(), &peer.sin_addr) != 1) {
      return InvalidArgument("{} is not an IPv4 address", Quote(address.host));
    }
    const int socket = ::socket(AF_INET, SOCK_STREAM, 0);
    sockets_.push_back({.fd = socket});
    links_.emplace_back();
    const int on = 1;
    ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    if (::connect(socket, reinterpret_cast<sockaddr*>(&peer), sizeof(peer)) != 0) return Lost();
    return absl::OkStatus();
  }

  std::string Name() const override { return protocol_.name; }

  void Send(Request& request) override {
    Link& link = links_[request.connection];
    protocol_.encode(request, link.unsent);
    link.unanswered.push_back(&request);
  }

  absl::Status Poll(Time until, Receiver receive) override {
    for (size_t i = 0; i < links_.size(); ++i) WEIR_RETURN_IF_ERROR(Write(links_[i], sockets_[i]));
    AwaitSockets(sockets_, until);
    for (size_t i = 0; i < links_.size(); ++i) {
      if ((sockets_[i].revents & ~POLLOUT) == 0) continue;
      const ssize_t count = ::recv(sockets_[i].fd, buffer_.data(), buffer_.size(), MSG_DONTWAIT);
      if (count <= 0) return Lost();
      links_[i].unread.append(buffer_.data(), count);
      WEIR_RETURN_IF_ERROR(HandOver(links_[i], receive));
    }
    return absl::OkStatus();
  }

 private:
  struct Link {
    std::string unsent;
    std::string unread;
    std::deque<Request*> unanswered;
  };

  absl::Status Lost() const { return Unavailable("no connection to {}", Name()); }

  absl::Status Write(Link& link, pollfd& socket) const {
    if (!link.unsent.empty()) {
      const ssize_t count =
          ::send(socket.fd, link.unsent.data(), link.unsent.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
      if (count < 0 && errno != EAGAIN) return Lost();
      link.unsent.erase(0, std::max<ssize_t>(count, 0));
    }
    socket.events = link.unsent.empty() ? POLLIN : POLLIN | POLLOUT;
    return absl::OkStatus();
  }

  absl::Status HandOver(Link& link, Receiver receive) {
    std::string_view unread = link.unread;
    for (; !unread.empty() && !link.unanswered.empty(); link.unanswered.pop_front()) {
      Request& request = *link.unanswered.front();
      Reply reply(unread);
      answer_.values.assign(request.steps.size(), std::nullopt);
      protocol_.decode(request, reply, answer_);
      if (reply.unexpected()) return Internal("{} said {}", Name(), Quote(*reply.unexpected()));
      if (!reply.whole()) break;
      receive(request, answer_);
      unread = reply.rest();
    }
    link.unread.erase(0, link.unread.size() - unread.size());
    return absl::OkStatus();
  }

  const Protocol protocol_;
  std::vector<pollfd> sockets_;
  std::vector<Link> links_;  // One for each socket.
  std::vector<char> buffer_ = std::vector<char>(kReadBytes);
  Answer answer_;
};

Connected ConnectToCache(Protocol protocol, const std::string& text, size_t connections) {
  WEIR_ASSIGN_OR_RETURN(const Address address, ParseAddress(text));
  auto target = std::make_unique<CacheTarget>(protocol);
  for (size_t i = 0; i < connections; ++i) WEIR_RETURN_IF_ERROR(target->AddConnection(address));
  return target;
}

}  // namespace

Connected ConnectToRedis(const std::string& address, size_t connections) {
  return ConnectToCache({"Redis", EncodeRedis, DecodeRedis}, address, connections);
}

Connected ConnectToMemcached(const std::string& address, size_t connections) {
  return ConnectToCache({"memcached", EncodeMemcached, DecodeMemcached}, address, connections);
}

}  // namespace weir::bench
