#include "kernels/nr/regions.h"

#include <algorithm>
#include <numeric>

namespace gr::mamimo {
namespace {

// It prefers the edges of grants, so that few of them have only a sliver in a window.
void cut(int from, int to, const std::vector<int>& edges, int widest, std::vector<Window>& out) {
  const auto count = [=](int width) { return (width + widest - 1) / widest; };
  int best = 0;
  for (int edge : edges) {
    const int least = std::min(edge - from, to - edge);
    const bool free = count(edge - from) + count(to - edge) == count(to - from);
    if (least >= 3 && free && (!best || least > std::min(best - from, to - best))) best = edge;
  }
  if (best) return cut(from, best, edges, widest, out), cut(best, to, edges, widest, out);
  for (const Window& window : equal_windows(from, to, widest)) out.push_back(window);
}

}  // namespace

std::vector<Window> equal_windows(int from, int to, int widest) {
  const int size = to - from, count = (size + widest - 1) / widest,
            width = (size + count - 1) / count;
  std::vector<Window> windows;
  for (int i = 0; i < count; ++i) {
    const int first = from + (count > 1 ? i * (size - width) / (count - 1) : 0);
    windows.push_back({first, width, from, to});
    if (i) windows[i].from = windows[i - 1].to = (windows[i - 1].first + width + first) / 2;
  }
  return windows;
}

std::vector<Region> regions_of(const Grants& grants, int widest) {
  std::vector<int> all(grants.size());
  std::iota(all.begin(), all.end(), 0);
  std::vector<Region> regions;
  for (std::vector<int>& set : overlapping_sets(grants, all)) {
    Region& region = regions.emplace_back();
    std::sort(set.begin(), set.end());
    std::vector<int> edges;
    for (int i : set)
      edges.insert(edges.end(), {grants[i].first_rb, grants[i].first_rb + grants[i].rbs});
    std::sort(edges.begin(), edges.end());
    edges.erase(std::unique(edges.begin(), edges.end()), edges.end());
    for (size_t e = 0; e + 1 < edges.size(); ++e) {
      Band& band = region.bands.emplace_back(Band{edges[e], edges[e + 1], {}});
      for (int i : set) {
        if (Window{band.from, 1, 0, 0}.meets(grants[i])) band.grants.push_back(i);
      }
    }
    cut(edges.front(), edges.back(), edges, widest, region.windows);
    region.grants = std::move(set);
  }
  return regions;
}

}  // namespace gr::mamimo
