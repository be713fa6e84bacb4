#include "bindings.h"
#include "kernels/chain/rejection/rejector.h"
#include "kernels/chain/rejection/relearning.h"
#include "kernels/receivers/miced/miced.h"

namespace gr::mamimo {
namespace {

RejectionPlan rejection_plan_of(const py::handle& given) {
  const auto floats = [&](const char* name) { return flat<float>(given.attr(name)); };
  const auto indices = [&](const char* name) { return flat<int>(given.attr(name)); };
  RejectionPlan plan;
  plan.probes = sparse_map(given.attr("probes")), plan.tested = sparse_map(given.attr("tested"));
  plan.probe_at = floats("probe_at");
  plan.expected = floats("expected");
  plan.reference = indices("reference"), plan.tiles = indices("tiles");
  plan.full_symbols = indices("full_symbols");
  plan.stretch = given.attr("stretch").cast<int>();
  plan.tile_symbols = indices("tile")[0], plan.tile_subcarriers = indices("tile")[1];
  plan.enough_probes = given.attr("enough_probes").cast<bool>();
  return plan;
}

bool reject_on_grid(Rejector& self, const Rows& grid, int slot, Rows& out) {
  check_grid(self.layout(), grid, slot);
  const py::gil_scoped_release release;
  return self.run_on_grid(grid, slot, out);
}

bool relearn(Relearning& self, const Rows& grid, int slot, const Symbols& symbols, Rows& out) {
  check_grid(self.layout(), grid, slot);
  require(symbols.fits(self.layout()), "the symbols belong to another frame");
  return self.relearn(grid, slot, symbols, out);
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

}  // namespace

void bind_interference(py::module& m) {
  py::class_<InterferenceLog, std::shared_ptr<InterferenceLog>>(m, "InterferenceLog")
      .def(py::init<>())
      .def("totals", &interference_totals);
  py::class_<Rejector, Demodulator, std::shared_ptr<Rejector>>(m, "Rejector")
      .def(py::init([](std::shared_ptr<Demodulator> demodulator, const py::handle& plan,
                       std::shared_ptr<InterferenceLog> log) {
        return std::make_shared<Rejector>(demodulator, rejection_plan_of(plan), log);
      }))
      .def("run_on_grid", &reject_on_grid);
  py::class_<Relearning, GridReceiver, std::shared_ptr<Relearning>>(m, "Relearning",
                                                                    py::dynamic_attr())
      .def(py::init([](std::shared_ptr<Miced> miced, const py::handle& plan) {
        const auto symbols = [miced]() -> const Symbols& { return miced->symbols(); };
        return std::make_shared<Relearning>(miced, symbols, rejection_plan_of(plan));
      }))
      .def(py::init([](std::shared_ptr<Equalizer> equalizer, std::shared_ptr<Decoder> decoder,
                       const py::handle& plan) {
        return std::make_shared<Relearning>(equalizer, decoder, rejection_plan_of(plan));
      }))
      .def("relearn", &relearn)
      .def("last_symbols", &Relearning::symbols, py::return_value_policy::reference_internal);
}

}  // namespace gr::mamimo
