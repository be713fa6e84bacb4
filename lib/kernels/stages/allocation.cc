#include "kernels/stages/allocation.h"

#include <numeric>
#include <set>

namespace gr::mamimo {
namespace {

bool overlap(const Band& a, const Band& b) {
  return a.first < b.end() && b.first < a.end() && a.first_symbol < b.end_symbol() &&
         b.first_symbol < a.end_symbol();
}

// The sets among these assignments that are linked by shared resource elements, each sorted.
std::vector<std::vector<int>> linked_sets(const std::vector<Band>& all, std::vector<int> among) {
  std::vector<std::vector<int>> sets;
  while (!among.empty()) {
    std::vector<int> set{among.front()};
    among.erase(among.begin());
    for (size_t i = 0; i < set.size(); ++i) {
      const auto apart = [&](int other) { return !overlap(all[set[i]], all[other]); };
      const auto linked = std::stable_partition(among.begin(), among.end(), apart);
      set.insert(set.end(), linked, among.end());
      among.erase(linked, among.end());
    }
    std::sort(set.begin(), set.end());
    sets.push_back(std::move(set));
  }
  return sets;
}

// What these assignments hold between two subcarriers.
Band part_of(const Allocation& allocation, const std::vector<int>& set, int first, int end) {
  const Band& any = allocation.assignments[set[0]];
  if (set.size() == 1 && any.first == first && any.end() == end) return any;
  const auto layout = std::make_shared<Layout>();
  Band band;
  band.layout = layout;
  band.first = first;
  band.first_symbol = any.first_symbol;
  int end_symbol = 0;
  for (int index : set) {
    const Band& own = allocation.assignments[index];
    band.first_symbol = std::min(band.first_symbol, own.first_symbol);
    end_symbol = std::max(end_symbol, own.end_symbol());
    band.layers.insert(band.layers.end(), own.layers.begin(), own.layers.end());
    band.lanes.insert(band.lanes.end(), own.lanes.begin(), own.lanes.end());
  }
  layout->users = band.layers.size();
  layout->symbols = end_symbol - band.first_symbol;
  layout->subcarriers = end - first;
  allocation.take_sequence(band, *layout);
  layout->pilots.resize(layout->index(layout->users, 0));
  layout->data_gain.resize(layout->pilots.size());
  for_each_row(allocation, band, 1, [&](size_t to, size_t from, const Layer& layer) {
    const Layout& home = *allocation.assignments[layer.assignment].layout;
    std::copy_n(&home.pilots[from], end - first, &layout->pilots[to]);
    std::copy_n(&home.data_gain[from], end - first, &layout->data_gain[to]);
  });
  for (int user = 0; user < layout->users; ++user) {
    const Band& home = allocation.home_of(band.layers[user]);
    const int own = allocation.layers[band.layers[user]].user;
    const int shift = home.first_symbol - band.first_symbol;
    layout->find_runs(user, layout->transports.emplace_back(home.layout->transports[own]));
    layout->spans.emplace_back(shift, shift + home.layout->symbols);
    for (auto& cluster : layout->clusters.emplace_back(home.layout->clusters[own])) {
      for (int& symbol : cluster) symbol += shift;
    }
  }
  return band;
}

}  // namespace

void Layout::find_runs(int user, Transport& transport) const {
  transport.runs.clear();
  transport.places = 0;
  for (int symbol = 0; symbol < symbols; ++symbol) {
    const float *const row = &data_gain[index(user, symbol)], *const end = row + subcarriers;
    for (const float* next = row; next != end;) {
      const float* const first = std::find_if(next, end, [](float gain) { return gain > 0; });
      next = std::find(first, end, 0.0f);
      if (next == first) continue;
      transport.runs.push_back({symbol, int(first - row), int(next - first)});
      transport.places += next - first;
    }
  }
}

std::vector<uint8_t> Allocation::data_counts() const {
  std::vector<uint8_t> counts(frame->places());
  for (const Band& own : assignments) {
    for (const Transport& transport : own.layout->transports) {
      for (const DataRun& run : transport.runs) {
        const int symbol = own.first_symbol + run.symbol;
        uint8_t* const row = &counts[symbol * frame->subcarriers + own.first + run.first];
        for (int k = 0, count = run.count; k < count; ++k) ++row[k];
      }
    }
  }
  return counts;
}

void Allocation::take_sequence(const Band& band, Layout& layout) const {
  layout.period = 1;
  layout.pilot_scrambling.reserve(layout.places());
  for (int t = band.first_symbol; t < band.end_symbol(); ++t) {
    const Complex* const row = &sequence[t * frame->subcarriers + band.first];
    layout.pilot_scrambling.insert(layout.pilot_scrambling.end(), row, row + layout.subcarriers);
  }
}

void Allocation::cut_into_bands() {
  std::vector<int> all(assignments.size());
  std::iota(all.begin(), all.end(), 0);
  for (const std::vector<int>& region : linked_sets(assignments, all)) {
    std::set<int> edges;
    for (int index : region) {
      assignments[index].region = regions;
      edges.insert({assignments[index].first, assignments[index].end()});
    }
    for (auto edge = edges.begin(), next = std::next(edge); next != edges.end(); edge = next++) {
      std::vector<int> there;
      std::copy_if(region.begin(), region.end(), std::back_inserter(there), [&](int index) {
        return assignments[index].first <= *edge && *edge < assignments[index].end();
      });
      for (const std::vector<int>& set : linked_sets(assignments, there)) {
        Band& band = bands.emplace_back(part_of(*this, set, *edge, *next));
        band.index = bands.size() - 1;
        band.region = regions;
      }
    }
    ++regions;
  }
}

Band whole_band(LayoutPtr frame, int slot) {
  std::vector<int> users(frame->users);
  std::iota(users.begin(), users.end(), 0);
  return {frame, slot, 0, 0, 0, 0, 0, users, users};
}

AllocationPtr Allocator::allocate(int64_t count, Grants) const {
  const auto made = std::make_shared<Allocation>();
  made->frame = frame_;
  made->count = made->slot = count % frame_->period;
  made->bands = made->assignments = {whole_band(frame_, made->slot)};
  made->regions = 1;
  for (int user = 0; user < frame_->users; ++user) {
    made->layers.push_back({0, user, user});
    made->transmissions.push_back({user, 0, user, {frame_, &frame_->transports[user]}});
  }
  return made;
}

}  // namespace gr::mamimo
