#include "kernels/stages/lanes.h"

#include <stdexcept>

#include "kernels/core/algebra.h"
#include "kernels/stages/estimate.h"

namespace gr::mamimo {
namespace {

int lane_of(const Layout& frame, const Band& band, int user) {
  if (band.lanes[user] < frame.users) return band.lanes[user];
  throw std::invalid_argument("a slot has more than " + std::to_string(frame.users) +
                              " layers, which a stream of symbols cannot hold; use the Receiver "
                              "with all its stages in one block");
}

}  // namespace

const Rows& grid_of(const Allocation& allocation, const Band& band, const Rows& grid,
                    Rows& scratch) {
  const Layout &frame = *allocation.frame, &own = *band.layout;
  if (own.places() == frame.places()) return grid;
  scratch.resize(own.places(), grid.antennas());
  for (int t = 0; t < own.symbols; ++t) {
    std::copy_n(grid.view()[(band.first_symbol + t) * frame.subcarriers + band.first],
                2 * grid.padded() * own.subcarriers, scratch.view()[t * own.subcarriers]);
  }
  return scratch;
}

Estimate joined_estimate(const Allocation& allocation, const std::vector<Estimate>& bands,
                         int antennas) {
  if (allocation.constant) return bands[0];
  const Layout& frame = *allocation.frame;
  Estimate whole;
  whole.antenna_weights =
      bands.empty() ? std::vector<float>(antennas, 1) : bands[0].antenna_weights;
  whole.error.resize(frame.users * frame.symbols);
  std::vector<int> counts(whole.error.size());
  // A lane's bands share the terms whose weights over time are the same.
  struct Piece {
    const Band& band;
    int stream, lane, term;
  };
  std::vector<Piece> pieces;
  std::vector<std::vector<std::vector<Complex>>> weights(frame.users);  // [lane][term][symbol]
  for (const Band& band : allocation.bands) {
    const Estimate& own = bands[band.index];
    const Layout& part = *band.layout;
    whole.noise += own.noise / allocation.bands.size();
    for (int stream = 0; stream < own.terms * part.users; ++stream) {
      const int term = stream / part.users, user = stream % part.users;
      const int lane = lane_of(frame, band, user);
      std::vector<Complex> over_time(frame.symbols);
      for (int t = 0; t < part.symbols; ++t) {
        if (!part.sends(user, t)) continue;
        const int at = lane * frame.symbols + band.first_symbol + t;
        over_time[band.first_symbol + t] =
            own.time_weights[(user * part.symbols + t) * own.terms + term];
        whole.error[at] += (own.error[user * part.symbols + t] - whole.error[at]) / ++counts[at];
      }
      auto& known = weights[lane];
      const int index = std::find(known.begin(), known.end(), over_time) - known.begin();
      if (index == int(known.size())) known.push_back(std::move(over_time));
      pieces.push_back({band, stream, lane, index});
      whole.terms = std::max(whole.terms, index + 1);
    }
  }
  whole.terms = std::max(whole.terms, 1);
  whole.time_weights.resize(whole.error.size() * whole.terms);
  for (int lane = 0; lane < frame.users; ++lane) {
    for (size_t term = 0; term < weights[lane].size(); ++term) {
      for (int t = 0; t < frame.symbols; ++t) {
        whole.time_weights[(lane * frame.symbols + t) * whole.terms + term] =
            weights[lane][term][t];
      }
    }
  }
  whole.rows.resize(whole.terms * frame.users * frame.subcarriers, antennas);
  Rows scratch;
  for (const auto& [band, stream, lane, term] : pieces) {
    const Estimate& own = bands[band.index];
    const int width = band.layout->subcarriers;
    scratch.resize(width, antennas);
    const std::vector<Complex> ramp = own.basis ? own.basis->ramp : std::vector<Complex>(width, 1);
    add_scaled_rows(
        ramp.data(), stream_rows(*band.layout, own, stream, 0, scratch.view()),
        whole.rows.slice((term * frame.users + lane) * frame.subcarriers + band.first, width));
  }
  return whole;
}

void split_estimate(const Layout& frame, const Estimate& whole, const Band& band, Estimate& part) {
  const Layout& own = *band.layout;
  if (&own == &frame) {
    part = whole;
    return;
  }
  const auto rows_of = [&](int term, int lane) {
    return whole.rows.slice((term * frame.users + lane) * frame.subcarriers + band.first,
                            own.subcarriers);
  };
  const auto weight_of = [&](int term, int lane, int t) {
    return whole.time_weights[(lane * frame.symbols + band.first_symbol + t) * whole.terms + term];
  };
  std::vector<std::vector<int>> kept(own.users);  // [user]: the terms that are not 0 on the band
  part.terms = 1;
  for (int user = 0; user < own.users; ++user) {
    const int lane = lane_of(frame, band, user);
    for (int term = 0; term < whole.terms; ++term) {
      bool weighs = false;
      for (int t = 0; t < own.symbols; ++t)
        weighs |= own.sends(user, t) && weight_of(term, lane, t) != Complex();
      const RowsIn rows = rows_of(term, lane);
      if (weighs && inner_product(rows, rows).real() > 0) kept[user].push_back(term);
    }
    part.terms = std::max<int>(part.terms, kept[user].size());
  }
  part.basis = nullptr;
  part.noise = whole.noise;
  part.antenna_weights = whole.antenna_weights;
  part.rows.resize(part.terms * own.users * own.subcarriers, whole.rows.antennas());
  part.rows.zero();
  part.time_weights.assign(own.users * own.symbols * part.terms, 0);
  part.error.clear();
  for (int user = 0; user < own.users; ++user) {
    const int lane = band.lanes[user];
    for (size_t i = 0; i < kept[user].size(); ++i) {
      const RowsIn rows = rows_of(kept[user][i], lane);
      std::copy(rows[0], rows[rows.count],
                part.rows.view()[(i * own.users + user) * own.subcarriers]);
      for (int t = 0; t < own.symbols; ++t) {
        part.time_weights[(user * own.symbols + t) * part.terms + i] =
            weight_of(kept[user][i], lane, t);
      }
    }
    std::copy_n(&whole.error[lane * frame.symbols + band.first_symbol], own.symbols,
                std::back_inserter(part.error));
  }
}

void join_symbols(const Allocation& allocation, const std::vector<Symbols>& assignments,
                  Symbols& whole) {
  if (allocation.constant) {
    whole = assignments[0];
    return;
  }
  whole = {};
  whole.resize(*allocation.frame);
  for (const Band& own : allocation.assignments) {
    const Symbols& part = assignments[own.index];
    for (int user = 0; user < own.layout->users; ++user) {
      const int lane = lane_of(*allocation.frame, own, user);
      for (const DataRun& run : own.layout->transports[user].runs) {
        copy_symbols(part, part.index(user, run.symbol, run.first), whole,
                     whole.index(lane, own.first_symbol + run.symbol, own.first + run.first),
                     run.count);
      }
    }
  }
}

void split_symbols(const Allocation& allocation, const Symbols& whole,
                   std::vector<Symbols>& assignments) {
  assignments.resize(allocation.assignments.size());
  for (const Band& own : allocation.assignments) {
    Symbols& part = assignments[own.index];
    part.resize(*own.layout);
    for (int user = 0; user < part.users; ++user) {
      const int lane = lane_of(*allocation.frame, own, user);
      for (int t = 0; t < part.symbols; ++t) {
        copy_symbols(whole, whole.index(lane, own.first_symbol + t, own.first), part,
                     part.index(user, t), part.subcarriers);
      }
    }
  }
}

}  // namespace gr::mamimo
