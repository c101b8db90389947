#include <gtest/gtest.h>

#include <thread>

#include "base/checksum.h"
#include "base/histogram.h"
#include "base/item.h"
#include "base/text.h"
#include "base/units.h"

namespace weir {
namespace {

using std::chrono::hours;
using std::chrono::milliseconds;
using std::chrono::minutes;

TEST(Units, SizesAreReadAsPeopleWriteThem) {
  for (const char* text : {"268435456", "256MiB", "256Mi", "256 mib", " 0.25GiB ", "262144 KiB"}) {
    EXPECT_EQ(ParseBytes(text).value(), 256U << 20) << text;
  }
  EXPECT_EQ(ParseBytes("256MB").value(), 256'000'000U);
  EXPECT_EQ(ParseBytes("1.5k").value(), 1500U);
}

TEST(Units, WhatIsNotASizeIsRefused) {
  for (const char* text : {"", "MiB", "-1", "1.5", "1,5GB", "1e3", "5s", "1GiB 2", "9999999PiB"}) {
    EXPECT_FALSE(ParseBytes(text).ok()) << text;
  }
}

TEST(Units, DurationsAreReadAsPeopleWriteThem) {
  for (const char* text : {"1h30m", "90m", "1.5 Hours", "1 h 30 min", "5400s", "5400000ms"}) {
    EXPECT_EQ(ParseDuration(text).value(), minutes(90)) << text;
  }
  EXPECT_EQ(ParseDuration("2 days").value(), hours(48));
  EXPECT_EQ(ParseDuration("0").value(), Duration::zero());
  EXPECT_EQ(ParseDuration("Never").value(), kNever);
}

TEST(Units, WhatIsNotADurationIsRefused) {
  for (const char* text : {"", "30", "1h30", "-1s", "1MiB", "s", "1:30", "999999999d"}) {
    EXPECT_FALSE(ParseDuration(text).ok()) << text;
  }
}

TEST(Units, APercentageNeedsItsSign) {
  EXPECT_EQ(ParsePercentage("12.5 %").value(), 0.125);
  EXPECT_FALSE(ParsePercentage("0.75").ok());
}

TEST(Units, QuantitiesArePrintedShort) {
  EXPECT_EQ(FormatBytes(12), "12 B");
  EXPECT_EQ(FormatBytes(1536), "1.5 KiB");
  EXPECT_EQ(FormatBytes(UINT64_MAX), "16 EiB");
  EXPECT_EQ(FormatDuration(milliseconds(1540)), "1.5s");
  EXPECT_EQ(FormatDuration(minutes(90) + milliseconds(3)), "1h30m");
  EXPECT_EQ(FormatDuration(kNever), "never");
  EXPECT_EQ(FormatCount(1'002'003), "1,002,003");
}

TEST(Time, ADeadlineOutOfRangeIsNoDeadline) {
  EXPECT_EQ(After(Time(hours(1)), hours(1)), Time(hours(2)));
  EXPECT_EQ(After(Time(hours(1)), kNever - minutes(1)), kNoDeadline);
}

TEST(Quote, LeavesNoControlCharacterAndCutsLongText) {
  EXPECT_EQ(Quote("a\"\n\x1b[\xff"), R"("a\"\n\x1b[\xff")");
  EXPECT_EQ(Quote("abcdef", 3), R"("abc"...)");
}

TEST(Quote, ShowsUtf8AsTextAndCutsBetweenCharacters) {
  EXPECT_EQ(Quote("é\"鍵🔑\xff"), R"("é\"鍵🔑\xff")");
  EXPECT_EQ(Quote("a鍵b", 3), R"("a"...)");
  EXPECT_EQ(Quote("a鍵b", 4), R"("a鍵"...)");
}

TEST(Printable, EscapesWhatCouldMisleadAndWhatIsNotUtf8) {
  EXPECT_EQ(Printable("é \"鍵\" 🔑"), "é \"鍵\" 🔑");
  for (const std::string_view hidden : {"\n", "\x7f", "\xc2\x9b", "\xe2\x80\xae", "\xe2\x81\xa6",
                                        "\xe2\x80\xa8", "\xc3", "\xc0\xaf", "\xed\xa0\x80"}) {
    EXPECT_EQ(Printable(hidden).size(), 4 * hidden.size()) << Quote(hidden);
    EXPECT_EQ(Quote(hidden).find(hidden), std::string::npos) << Quote(hidden);
  }
}

TEST(Printable, CutsLongTextBetweenCharacters) {
  EXPECT_EQ(Printable(std::string(1000, 'a')), std::string(1000, 'a'));
  EXPECT_EQ(Printable(std::string(999, 'a') + "鍵"), std::string(999, 'a') + "...");
  EXPECT_EQ(Printable(std::string(9000, '\xff')).size(), 1003);
}

TEST(Checksum, IsXxh3) {
  EXPECT_EQ(Checksum(""), 0x2d06800538d394c2U);
  EXPECT_NE(Checksum("a", 1), Checksum("a", 2));
}

TEST(Histogram, ABoundBelongsToItsBucket) {
  Histogram histogram;
  histogram.Observe(std::chrono::seconds(10));
  histogram.Observe(std::chrono::seconds(11));
  EXPECT_EQ(histogram.counts[Histogram::kBounds.size() - 1], 1U);
  EXPECT_EQ(histogram.counts.back(), 1U);
  EXPECT_EQ(histogram.sum_seconds, 21);
}

TEST(Item, TellsNullFromMissingFromEmpty) {
  EXPECT_FALSE(Item());
  EXPECT_TRUE(Item("k", std::nullopt));
  EXPECT_FALSE(Item("k", std::nullopt).found());
  EXPECT_TRUE(Item("k", "").found());
}

TEST(Item, CopiesShareTheBytesAcrossThreads) {
  const std::string value("a\0b", 3);
  Item item("key", value);
  const char* const bytes = item.value().data();
  std::vector<std::jthread> threads;
  for (int i = 0; i < 4; ++i) {
    threads.emplace_back([item, &value, bytes] {
      for (int round = 0; round < 1000; ++round) EXPECT_EQ(Item(item).value().data(), bytes);
      EXPECT_EQ(item.key(), "key");
      EXPECT_EQ(item.value(), value);
    });
  }
  item = Item();
}

TEST(Item, ReplacingItsValueLeavesItsCopiesAlone) {
  Item item("key", "one");
  const char* const bytes = item.value().data();
  item.Replace(Item("key", "two"));
  EXPECT_EQ(item.value(), "two");
  EXPECT_EQ(item.value().data(), bytes);

  const Item copy = item;
  item.Replace(Item("key", "six"));
  EXPECT_EQ(item.value(), "six");
  EXPECT_EQ(copy.value(), "two");

  item.Replace(Item("key", ""));
  EXPECT_TRUE(item.found());
  item.Replace(Item("key", std::nullopt));
  EXPECT_FALSE(item.found());
}

TEST(Item, KeepsAnyExpiryBesideAValueOfAnySize) {
  for (const int64_t time : {int64_t{-1}, int64_t{0}, (int64_t{1} << 42) - 1, int64_t{1} << 42}) {
    for (const size_t size : {0, 100, 255, 256, 70'000}) {
      const Expiry expiry{Expiry::duration(time)};
      const std::string key(kMaxKeyBytes, 'k');
      const std::string value(size, 'v');
      const Item item(key, value, expiry);
      EXPECT_TRUE(item.key() == key && item.value() == value && item.expiry() == expiry);
    }
  }
  Item item("key", std::string(113, 'v'));
  const size_t allocated = item.AllocatedBytes();
  item.Replace(Item("key", std::string(113, 'w'), Expiry(Expiry::duration(7))));
  EXPECT_EQ(item.expiry(), Expiry(Expiry::duration(7)));
  EXPECT_EQ(item.AllocatedBytes(), allocated);
}

TEST(Item, ItsAllocationCoversItsBytesAndWastesAtMostAQuarter) {
  for (size_t size = 1; size < 1'000'000; size += size / 7 + 1) {
    const size_t allocated = Item("k", std::string(size, 'v')).AllocatedBytes();
    EXPECT_GE(allocated, size + 13);
    EXPECT_LE(allocated, (size + 13) * 5 / 4 + 16);
  }
}

}  // namespace
}  // namespace weir
