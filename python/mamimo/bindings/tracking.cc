#include "bindings.h"
#include "kernels/chain/phase/tracker.h"

namespace gr::mamimo {
namespace {

std::shared_ptr<PhaseTracker> tracker_of(LayoutPtr layout, const py::handle& plan,
                                         std::shared_ptr<MotionLog> log) {
  TrackingPlan own{flat<int>(plan.attr("chunks")), flat<Complex>(plan.attr("pilots")),
                   flat<float>(plan.attr("references")), plan.attr("real_only").cast<bool>()};
  require(own.references.size() == size_t(layout->users) &&
              own.pilots.size() == own.chunks.size() * kLanes * layout->symbols,
          "the tracking plan belongs to another frame");
  return std::make_shared<PhaseTracker>(layout, std::move(own), log);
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

// [user][symbol][subcarrier], also where there is no data.
py::tuple planes_of(const Symbols& symbols) {
  const std::vector<py::ssize_t> shape{symbols.users, symbols.symbols, symbols.padded()};
  return py::make_tuple(Array<float>(shape, symbols.real.data()),
                        Array<float>(shape, symbols.imag.data()),
                        Array<float>(shape, symbols.sinr.data()));
}

template <class Kind, class Side>
void bind_tracked(py::module& m, const char* name) {
  using Outer = Tracked<Kind, Side>;
  py::class_<Outer, Kind, std::shared_ptr<Outer>>(m, name, py::dynamic_attr());
  m.def("with_tracking", [](std::shared_ptr<Kind> stage, std::shared_ptr<PhaseTracker> tracker) {
    return std::make_shared<Outer>(stage, tracker);
  });
}

}  // namespace

void bind_tracking(py::module& m) {
  py::class_<MotionLog, std::shared_ptr<MotionLog>>(m, "MotionLog")
      .def(py::init<>())
      .def("totals", &motion_totals);
  py::class_<PhaseTracker, std::shared_ptr<PhaseTracker>>(m, "PhaseTracker")
      .def(py::init(&tracker_of));
  m.def("symbol_planes", &planes_of);
  bind_tracked<Detector, const Estimate&>(m, "TrackedDetector");
  bind_tracked<Equalizer, int>(m, "TrackedEqualizer");
}

}  // namespace gr::mamimo
