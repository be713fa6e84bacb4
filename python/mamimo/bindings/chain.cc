// A chain, for arrays and studies, and what it logs. Its results have a lane for each user.
#include "kernels/chain/chain.h"

#include "bindings.h"
#include "kernels/sim/scoring.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/lanes.h"
#include "plans.h"

namespace gr::mamimo {
namespace {

// A frame's allocation, or else the count of its slot.
using Which = std::variant<int64_t, std::shared_ptr<Allocation>>;

// Takes frames one after another, and keeps the HARQ processes between them.
struct SteppedChain : Chain {
  using Chain::Chain;

  const Allocation& turn_to(const Which& which) {
    const auto* const count = std::get_if<int64_t>(&which);
    require(!count || *count >= 0, "a slot counts from 0");
    require(!count || !allocator().constant() || *count < frame().period,
            "the slot must be from 0 to the frame's period - 1");
    current = count ? allocator().at(*count) : std::get<1>(which);
    require(current && current->frame.get() == &frame(), "the allocation belongs to another frame");
    return *current;
  }

  const Allocation& turn_to(const Which& which, const Rows& grid) {
    check_grid(frame(), grid);
    antennas = grid.antennas();
    return turn_to(which);
  }

  const Allocation& last() const {
    require(bool(current), "run the chain first");
    return *current;
  }

  // A list of (payload, crc, sinr_db).
  py::list results() const {
    py::list list;
    for (const TransportBlock& block : blocks())
      list.append(py::make_tuple(bytes_from(block.payload), block.crc, block.sinr_db));
    return list;
  }

  AllocationPtr current;
  int antennas = 0;
  HarqTable harq;
};

py::list receive_grid(SteppedChain& self, const Rows& grid, const Which& which) {
  const Allocation& allocation = self.turn_to(which, grid);
  {
    const py::gil_scoped_release release;
    self.receive(grid, allocation, self.harq.admit(allocation.grants));
  }
  return self.results();
}

// A new grid, or None if this one shows no interference.
std::optional<Rows> without_interference(SteppedChain& self, const Rows& grid, const Which& which) {
  const Allocation& allocation = self.turn_to(which, grid);
  const py::gil_scoped_release release;
  const Rows& cleaned = self.without_interference(grid, allocation);
  return &cleaned == &grid ? std::nullopt : std::optional(cleaned);
}

void equalize_grid(SteppedChain& self, const Rows& grid, const Which& which) {
  const Allocation& allocation = self.turn_to(which, grid);
  const py::gil_scoped_release release;
  if (self.stages().estimator) self.estimate(grid, allocation);
  self.detect(grid, allocation);
}

py::list decode_symbols(SteppedChain& self, const Symbols& symbols, const Which& which) {
  require(symbols.fits(self.frame()), "the symbols belong to another frame");
  const Allocation& allocation = self.turn_to(which);
  {
    const py::gil_scoped_release release;
    split_symbols(allocation, symbols, self.symbols());
    self.decode(allocation, self.harq.admit(allocation.grants));
  }
  return self.results();
}

std::optional<Estimate> chain_estimate(const SteppedChain& self) {
  const auto bands = self.shown_estimates(self.last());
  if (!bands) return {};
  return joined_estimate(self.last(), *bands, self.antennas);
}

Symbols chain_symbols(SteppedChain& self) {
  Symbols whole;
  join_symbols(self.last(), self.symbols(), whole);
  return whole;
}

// [user]: as score_channel, over the resource elements of that user's bands.
std::optional<std::vector<std::array<double, 2>>> score_estimates(const SteppedChain& self,
                                                                  const Estimate& truth) {
  const auto bands = self.shown_estimates(self.last());
  if (!bands) return {};
  check_estimate(self.frame(), truth, self.antennas);
  require(!truth.basis, "the true channel must have no basis");
  const py::gil_scoped_release release;
  if (self.last().constant) return score_channel(self.frame(), (*bands)[0], truth);
  std::vector<std::array<double, 2>> scores(self.frame().users);
  Estimate part;
  for (const Band& band : self.last().bands) {
    split_estimate(self.frame(), truth, band, part);
    const auto own = score_channel(*band.layout, (*bands)[band.index], part);
    for (size_t i = 0; i < 2 * own.size(); ++i) {
      scores[band.lanes[i / 2]][i % 2] +=
          own[i / 2][i % 2] * band.layout->places() / self.frame().places();
    }
  }
  return scores;
}

py::dict rejection_fields(const Allocation& allocation, int antennas, const Fields& given) {
  require(!allocation.bands.empty(), "nobody sends in this slot");
  const RejectionPlan plan =
      rejection_plan(allocation, antennas, given_probes(*allocation.frame, given));
  py::list tiles;
  for (const auto& [band, symbol, subcarrier, symbols, subcarriers] : plan.tiles) {
    const Band& own = allocation.bands[band];
    tiles.append(py::make_tuple(band, own.first_symbol + symbol, own.first + subcarrier, symbols,
                                subcarriers));
  }
  return py::dict("probes"_a = arrays_of(plan.probes), "probe_at"_a = plan.probe_at,
                  "tested"_a = arrays_of(plan.tested), "enough_probes"_a = plan.enough_probes,
                  "reference"_a = plan.reference, "sent_symbols"_a = plan.sent_symbols,
                  "full_symbols"_a = plan.full_symbols, "subcarriers"_a = plan.subcarriers,
                  "expected"_a = plan.expected, "stretch"_a = plan.stretch, "tiles"_a = tiles);
}

// The sums, and each probe's region, kind and layers.
py::tuple noise_fields(const Allocation& allocation) {
  const NoiseProbes probes = noise_probes(allocation);
  py::list labels;
  for (const auto& [region, kind, layers] : probes.labels)
    labels.append(py::make_tuple(region, int(kind), layers));
  return py::make_tuple(arrays_of(probes.sums), labels);
}

py::dict interference_totals(const InterferenceLog& log) {
  const InterferenceTotals totals = log.totals();
  py::list tones;
  for (const auto& [subcarrier, tone] : totals.tones) {
    tones.append(py::make_tuple(subcarrier, tone.frames, tone.cycles, tone.power));
  }
  return py::dict("frames"_a = totals.frames, "hit"_a = totals.hit, "levels"_a = totals.levels,
                  "directions"_a = totals.directions, "tones"_a = tones);
}

// For each user: frames, the sum of the slopes, and the sum, energy and count of the leakage.
py::list motion_totals(const MotionLog& log) {
  py::list result;
  for (const UserMotion& user : log.totals()) {
    const NeighbourLeakage& own = user.leakage;
    result.append(py::make_tuple(user.frames, user.slopes, own.sum, own.energy, own.count));
  }
  return result;
}

void bind_chain_parts(py::module& m) {
  py::class_<InterferenceLog, std::shared_ptr<InterferenceLog>>(m, "InterferenceLog")
      .def("totals", &interference_totals);
  py::class_<MotionLog, std::shared_ptr<MotionLog>>(m, "MotionLog").def("totals", &motion_totals);
  py::class_<Rejector, Demodulator, std::shared_ptr<Rejector>>(m, "Rejector");
  m.def("rejection_plan", &rejection_fields);
  m.def("noise_probes", &noise_fields);
  bind_members<ChainStages>(m, "ChainStages");
}

}  // namespace

void bind_chain(py::module& m) {
  bind_chain_parts(m);
  const auto slot = "slot"_a = 0;
  py::class_<Chain, std::shared_ptr<Chain>>(m, "ChainBase");
  py::class_<SteppedChain, Chain, std::shared_ptr<SteppedChain>>(m, "Chain")
      .def(py::init(noted("Chain", &shared<SteppedChain, ChainStages>)))
      .def(
          "demodulator",
          [](SteppedChain& self, const Which& which) {
            const ChainStages& own = self.stages();
            const bool plain = &self.demodulator(self.turn_to(which)) == own.demodulator.get();
            return plain ? own.demodulator : own.rejector;
          },
          slot)
      .def("without_interference", &without_interference, "grid"_a, slot)
      .def("run", &receive_grid, "grid"_a, slot)
      .def("equalize", &equalize_grid, "grid"_a, slot)
      .def("decode", &decode_symbols, "symbols"_a, slot)
      .def("forget", [](SteppedChain& self) { self.harq.clear(); })
      .def("limit_harq", [](SteppedChain& self, size_t bytes) { self.harq = HarqTable(bytes); })
      .def("harq_bytes", [](const SteppedChain& self) { return self.harq.bytes(); })
      .def("relearned",
           [](SteppedChain& self, const Rows& grid) -> std::optional<Rows> {
             check_grid(self.frame(), grid);
             const Rows* const found = self.relearned(grid, self.last());
             return found ? std::optional(*found) : std::nullopt;
           })
      .def("last_repeated",
           [](const SteppedChain& self) {
             std::vector<bool> repeated;
             for (const TransportBlock& block : self.blocks()) repeated.push_back(block.repeated);
             return repeated;
           })
      .def("band_estimates",
           [](const SteppedChain& self) { return self.shown_estimates(self.last()); })
      .def("assignment_symbols", [](SteppedChain& self) { return self.symbols(); })
      .def("last_estimate", &chain_estimate)
      .def("last_symbols", &chain_symbols)
      .def("last_values", [](const SteppedChain& self) { return self.measures(self.last()); })
      .def("score_channel", &score_estimates);
}

}  // namespace gr::mamimo
