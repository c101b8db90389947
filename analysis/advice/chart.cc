#include "analysis/advice/chart.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/str_replace.h"

namespace weir {
namespace {

constexpr double kWidth = 760;
constexpr double kHeight = 350;
// The edges of the plot.
constexpr double kLeft = 56;
constexpr double kRight = 750;
constexpr double kTop = 40;
constexpr double kBottom = 296;
constexpr double kLegendEntryWidth = 130;
constexpr size_t kMaxStepLabels = 9;

// These stay distinct for colour-blind readers.
constexpr std::array kCurveColours = {"#0072b2", "#d55e00", "#009e73", "#cc79a7"};
constexpr std::array kLevelDashes = {"8 4", "2 4"};

// 1, 2 or 5 times a power of ten, for about five ticks.
double TickStep(double highest) {
  const double power = std::pow(10, std::floor(std::log10(highest / 5)));
  for (const double factor : {1, 2, 5}) {
    if (highest / (factor * power) <= 6) return factor * power;
  }
  return 10 * power;
}

double HighestOf(const Chart& chart) {
  double highest = 0;
  for (const auto& curve : chart.curves)
    highest = std::max(highest, std::ranges::max(curve.values));
  for (const auto& level : chart.levels) highest = std::max(highest, level.value);
  return highest > 0 ? highest : 1;
}

class Painter {
 public:
  explicit Painter(const Chart& chart)
      : chart_(chart),
        tick_(TickStep(HighestOf(chart))),
        ticks_(static_cast<int>(std::ceil(HighestOf(chart) / tick_))) {}

  std::string Paint() {
    Axes();
    for (size_t i = 0; i < chart_.curves.size(); ++i) {
      Curve(chart_.curves[i], kCurveColours[i % kCurveColours.size()]);
    }
    for (size_t i = 0; i < chart_.levels.size(); ++i) {
      Level(chart_.levels[i], kLevelDashes[i % kLevelDashes.size()]);
    }
    return fmt::format(
        R"(<svg viewBox="0 0 {} {}" role="img" aria-label="{}" font-size="13" fill="currentColor">)"
        "\n{}</svg>\n",
        kWidth, kHeight, EscapeHtml(chart_.title), svg_);
  }

 private:
  double X(size_t step) const {
    const double share =
        (static_cast<double>(step) + 0.5) / static_cast<double>(chart_.steps.size());
    return kLeft + (kRight - kLeft) * share;
  }
  double Y(double value) const { return kBottom - (kBottom - kTop) * value / (tick_ * ticks_); }

  void Text(double x, double y, std::string_view anchor, std::string_view text) {
    svg_ += fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>)"
                        "\n",
                        x, y, anchor, EscapeHtml(text));
  }

  void Rule(double from, double to, double y, std::string_view stroke) {
    svg_ += fmt::format(R"(<path d="M{:.1f} {:.1f}H{:.1f}" {}/>)"
                        "\n",
                        from, y, to, stroke);
  }

  void Legend(std::string_view name, std::string_view stroke) {
    const double x = kLeft + kLegendEntryWidth * legend_entries_++;
    Rule(x, x + 24, 12, stroke);
    Text(x + 30, 16, "start", name);
  }

  void Axes() {
    for (int i = 0; i <= ticks_; ++i) {
      Rule(kLeft, kRight, Y(i * tick_), R"(stroke="currentColor" opacity="0.15")");
      Text(kLeft - 8, Y(i * tick_) + 4, "end", chart_.format(i * tick_));
    }
    const size_t stride = (chart_.steps.size() + kMaxStepLabels - 1) / kMaxStepLabels;
    for (size_t i = 0; i < chart_.steps.size(); i += stride) {
      Text(X(i), kBottom + 20, "middle", chart_.steps[i]);
    }
    Text((kLeft + kRight) / 2, kHeight - 8, "middle", chart_.x_title);
  }

  void Curve(const Chart::Curve& curve, std::string_view colour) {
    const std::string stroke = fmt::format(R"(stroke="{}" stroke-width="2.5")", colour);
    std::string points;
    for (size_t i = 0; i < curve.values.size(); ++i) {
      points += fmt::format("{:.1f},{:.1f} ", X(i), Y(curve.values[i]));
      const std::string tip =
          fmt::format("{} at {}: {}", curve.name, chart_.steps[i], chart_.format(curve.values[i]));
      svg_ += fmt::format(
          R"(<circle cx="{:.1f}" cy="{:.1f}" r="4" fill="{}"><title>{}</title></circle>)"
          "\n",
          X(i), Y(curve.values[i]), colour, EscapeHtml(tip));
    }
    svg_ += fmt::format(R"(<polyline points="{}" fill="none" {}/>)"
                        "\n",
                        points, stroke);
    Legend(curve.name, stroke);
  }

  void Level(const Chart::Level& level, std::string_view dashes) {
    const std::string stroke =
        fmt::format(R"(stroke="currentColor" stroke-width="1.5" stroke-dasharray="{}")", dashes);
    Rule(kLeft, kRight, Y(level.value), stroke);
    Legend(level.name, stroke);
  }

  const Chart& chart_;
  const double tick_;
  const int ticks_;
  int legend_entries_ = 0;
  std::string svg_;
};

}  // namespace

std::string ChartAsSvg(const Chart& chart) { return Painter(chart).Paint(); }

std::string EscapeHtml(std::string_view text) {
  return absl::StrReplaceAll({text.data(), text.size()},
                             {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}});
}

}  // namespace weir
