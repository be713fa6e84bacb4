#include "kernels/nr/grant_allocator.h"

#include <map>

#include "kernels/nr/grant_map.h"

namespace gr::mamimo {

namespace {

std::vector<int> shape_of(const Allocation& allocation) {
  using Pattern = std::array<int, 5>;
  std::vector<std::vector<std::pair<Pattern, int>>> layers(allocation.assignments.size());
  for (size_t i = 0; i < allocation.grants.size(); ++i) {
    const Grant& g = allocation.grants[i];
    const Pattern pattern{g.dmrs_symbols, g.dmrs_type, g.dmrs_length, g.cdm_groups, g.precoded};
    for (int layer = 0; layer < g.layers; ++layer)
      layers[allocation.transmissions[i].assignment].emplace_back(pattern, g.port(layer));
  }
  std::vector<int> shape;
  for (const Band& own : allocation.assignments) {
    auto& all = layers[own.index];
    // Unless one's data may lie on another's pilots, it does not matter which layer has which port.
    const auto alike = [&](const auto& layer) { return layer.first == all[0].first; };
    if (allocation.regions == int(layers.size()) && std::all_of(all.begin(), all.end(), alike)) {
      std::sort(all.begin(), all.end());
    } else {
      shape.insert(shape.end(), own.layers.begin(), own.layers.end());
    }
    shape.insert(shape.end(),
                 {own.first, own.end(), own.first_symbol, own.end_symbol(), int(all.size())});
    for (const auto& [pattern, port] : all) {
      shape.insert(shape.end(), pattern.begin(), pattern.end());
      shape.push_back(port);
    }
  }
  return shape;
}

}  // namespace

Grants GrantAllocator::take(int64_t count) {
  Grants grants = schedule_->grants_in(count);
  schedule_->passed(count);
  return grants;
}

AllocationPtr GrantAllocator::allocate(int64_t count, Grants grants) const {
  const auto made = std::make_shared<Allocation>();
  made->frame = frame();
  made->count = count;
  made->slot = count % frame()->period;
  made->constant = false;
  made->grants = std::move(grants);

  std::map<std::array<int, 4>, int> by_rectangle;
  std::vector<std::shared_ptr<Layout>> layouts;
  for (const Grant& g : made->grants) {
    const auto [entry, is_new] =
        by_rectangle.try_emplace({g.first_rb, g.rbs, g.first_symbol, g.symbols}, layouts.size());
    const int index = entry->second;
    if (is_new) {
      Layout& layout = *layouts.emplace_back(std::make_shared<Layout>());
      layout.symbols = g.symbols;
      layout.subcarriers = g.width();
      made->assignments.push_back(
          {layouts.back(), 0, g.first_symbol, g.first(), index, 0, index, {}, {}});
    }
    Band& own = made->assignments[index];
    int& users = layouts[index]->users;
    const int transmission = made->transmissions.size();
    made->transmissions.push_back({g.user, index, users, nullptr});
    for (int layer = 0; layer < g.layers; ++layer) {
      own.layers.push_back(made->layers.size());
      own.lanes.push_back(first_lanes_.empty() ? own.layers.back()
                                               : first_lanes_.at(g.user) + layer);
      made->layers.push_back({index, users++, transmission});
    }
  }
  for (const std::shared_ptr<Layout>& layout : layouts) {
    layout->pilots.resize(layout->index(layout->users, 0));
    layout->data_gain.resize(layout->pilots.size());
    layout->transports.resize(layout->users);
    layout->clusters.resize(layout->users);
  }
  GrantMap map(*tables_, *made);
  for (size_t i = 0; i < made->grants.size(); ++i) {
    Transmission& sent = made->transmissions[i];
    map.run(made->grants[i], *layouts[sent.assignment], sent);
  }
  std::replace(made->sequence.begin(), made->sequence.end(), Complex(), Complex(1));
  for (const Band& own : made->assignments) made->take_sequence(own, *layouts[own.index]);
  made->cut_into_bands();
  made->shape = map.mixed_sequences() ? std::vector<int>() : shape_of(*made);
  return made;
}

}  // namespace gr::mamimo
