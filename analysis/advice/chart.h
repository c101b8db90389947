#pragma once

#include <functional>
#include <string>
#include <vector>

namespace weir {

// Curves over labelled steps, which are evenly spaced unless the curves place them. Axes of numbers
// start at 0.
struct Chart {
  struct Curve {
    std::string name;
    std::vector<double> values;  // One for each step.
    std::vector<double> places;  // Along the horizontal axis; in all curves or none.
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
  std::function<std::string(double)> format;  // Of a value or a place.
};

// An <svg> element that needs no script or style sheet.
std::string ChartAsSvg(const Chart& chart);

}  // namespace weir
