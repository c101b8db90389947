#pragma once

#include <string>
#include <vector>

#include "server/stores/s3/answer.h"
#include "server/stores/s3/credentials.h"

namespace weir::s3 {

struct ObjectRequest {
  std::string method;
  std::string name;
  Item body;  // Its value, if it has one.
  std::vector<std::string> headers;
  bool ordered = false;  // As in HttpRequest.
  bool garbled = false;  // It announces another body than it has, so that it cannot succeed.
};

// Signs and sends requests for a bucket's objects, and repeats those that S3 asks to have repeated.
// Used by one thread at a time.
class Bucket {
 public:
  // The arguments must outlive it.
  Bucket(const S3Settings& settings, Credentials& credentials);

  std::vector<Answer> SendAll(const std::vector<ObjectRequest>& requests, const CallLimit& limit);
  Answer Send(const ObjectRequest& request, const CallLimit& limit);
  absl::Status AwaitOverdue(const CallLimit& limit) { return http_.AwaitOverdue(limit); }

  // HTTP calls so far.
  uint64_t sent() const { return sent_; }

 private:
  // Sends the requests at `indexes`, and sets their answers.
  void SendOnce(const std::vector<ObjectRequest>& requests, const std::vector<size_t>& indexes,
                std::vector<Answer>& answers, const CallLimit& limit);
  HttpRequest Sign(const ObjectRequest& request, std::shared_ptr<const Keys> keys) const;

  const S3Settings& settings_;
  Credentials& credentials_;
  const std::string root_;
  Http http_;
  uint64_t sent_ = 0;
};

}  // namespace weir::s3
