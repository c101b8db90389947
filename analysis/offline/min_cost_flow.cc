#include "analysis/offline/min_cost_flow.h"

#include <lemon/network_simplex.h>
#include <lemon/static_graph.h>

#include <algorithm>
#include <numeric>

namespace weir {

std::vector<int64_t> MinCostFlow(std::span<const int64_t> supply, std::span<const FlowArc> arcs) {
  using Graph = lemon::StaticDigraph;
  // The graph wants its arcs in order of their sources.
  std::vector<size_t> order(arcs.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](size_t arc) { return std::pair(arcs[arc].from, arc); });
  std::vector<std::pair<int, int>> ends;
  ends.reserve(arcs.size());
  for (const size_t arc : order) ends.emplace_back(arcs[arc].from, arcs[arc].to);
  Graph graph;
  graph.build(static_cast<int>(supply.size()), ends.begin(), ends.end());

  struct Supplies {
    std::span<const int64_t> supply;
    int64_t operator[](Graph::Node node) const { return supply[Graph::index(node)]; }
  };
  struct ArcField {
    std::span<const FlowArc> arcs;
    std::span<const size_t> order;
    int64_t FlowArc::*field;
    int64_t operator[](Graph::Arc arc) const { return arcs[order[Graph::index(arc)]].*field; }
  };
  lemon::NetworkSimplex<Graph, int64_t> simplex(graph);
  simplex.supplyMap(Supplies{supply})
      .upperMap(ArcField{arcs, order, &FlowArc::capacity})
      .costMap(ArcField{arcs, order, &FlowArc::cost})
      .run();

  std::vector<int64_t> flows(arcs.size());
  for (int arc = 0; arc < graph.arcNum(); ++arc) flows[order[arc]] = simplex.flow(Graph::arc(arc));
  return flows;
}

}  // namespace weir
