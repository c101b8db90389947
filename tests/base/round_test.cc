#include "base/round.h"

#include <gtest/gtest.h>

#include <vector>

namespace weir {
namespace {

TEST(Round, RunsAnOwnersTaskOnceAtTheEndOfEachRoundAndOtherwiseAtOnce) {
  int runs = 0;
  const auto ask = [&] { Round::AtEnd(&runs, [&] { ++runs; }); };
  {
    std::vector<Callback<>> posted;
    Round round([&](Callback<> task) { posted.push_back(std::move(task)); });
    for (int before = 0; before < 2; ++before) {
      ask();
      ask();
      EXPECT_EQ(runs, before);
      for (Callback<>& task : std::exchange(posted, {})) task();
      EXPECT_EQ(runs, before + 1);
    }
  }
  ask();
  EXPECT_EQ(runs, 3);
}

}  // namespace
}  // namespace weir
