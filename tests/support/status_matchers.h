#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "base/status.h"

#define ASSERT_OK(status) ASSERT_EQ(status, absl::OkStatus())
#define EXPECT_OK(status) EXPECT_EQ(status, absl::OkStatus())

namespace weir::test {

MATCHER_P2(FailsWith, code, words, "") {
  return arg.code() == code && MessageOf(arg).find(words) != std::string_view::npos;
}

inline constexpr auto kDataLoss = absl::StatusCode::kDataLoss;
inline constexpr auto kFailedPrecondition = absl::StatusCode::kFailedPrecondition;
inline constexpr auto kInvalidArgument = absl::StatusCode::kInvalidArgument;
inline constexpr auto kUnavailable = absl::StatusCode::kUnavailable;

}  // namespace weir::test
