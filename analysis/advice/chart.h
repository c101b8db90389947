#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace weir {

// Curves over evenly spaced, labelled steps. The vertical axis starts at 0.
struct Chart {
  struct Curve {
    std::string name;
    std::vector<double> values;  // One for each step.
  };
  // A dashed horizontal line.
  struct Level {
    std::string name;
    double value = 0;
  };

  std::string title;
  std::string x_title;
  std::vector<std::string> steps;
  std::vector<Curve> curves;
  std::vector<Level> levels;
  std::function<std::string(double)> format;  // Of a value.
};

// An <svg> element that needs no script or style sheet.
std::string ChartAsSvg(const Chart& chart);

std::string EscapeHtml(std::string_view text);

}  // namespace weir
