// The synchroniser, its measurements one by one, and the passes over samples that it is built on.
#include "blocks/receiver/sync.h"

#include "bindings.h"
#include "kernels/sync/grant_marks.h"
#include "kernels/sync/pilot_marks.h"
#include "sample_arrays.h"

namespace gr::mamimo {
namespace {

FoundFrame found_in(const Samples& samples, int64_t start, int slot, int length,
                    const std::vector<Complex>& offsets, double frequency, double drift) {
  require(length >= 0 && static_cast<int>(offsets.size()) == samples.antennas,
          "give a length from 0, and an offset for each antenna");
  Trim trim(samples.antennas);
  for (int m = 0; m < samples.antennas; ++m) {
    trim.real[m] = offsets[m].real(), trim.imag[m] = offsets[m].imag();
  }
  return {start, 0, slot, length, {trim, frequency, drift}};
}

py::array correct(const py::array& array, int64_t start, int length,
                  const std::vector<Complex>& offsets, double frequency, double drift,
                  bool to_integers) {
  const Samples samples = view_of(array);
  const FoundFrame frame = found_in(samples, start, 0, length, offsets, frequency, drift);
  py::array out = to_integers ? py::array(Array<int16_t>({length, samples.antennas, 2}))
                              : py::array(Array<Complex>({length, samples.antennas}));
  Corrector().run({samples}, frame, to_integers ? SampleFormat::ci16 : SampleFormat::cf32,
                  out.mutable_data());
  return out;
}

Rows demodulate_impaired(Demodulator& demodulator, const py::array& array, int start, int slot,
                         const std::vector<Complex>& offsets, double frequency, double drift) {
  const Samples samples = view_of(array);
  check_slot(demodulator.layout(), slot);
  const int length = demodulator.layout().lengths[slot];
  Rows grid;
  Corrector().demodulate({samples},
                         found_in(samples, start, slot, length, offsets, frequency, drift),
                         demodulator, grid);
  return grid;
}

// One measurement on samples as they are.
template <class Work>
auto measure(std::shared_ptr<SyncPlan> plan, const py::array& array, int slot, Work work) {
  require(slot >= 0 && slot < plan->period(), "the slot must be within the frame's period");
  const Stretch stretch{view_of(array), 0, true};
  const py::gil_scoped_release release;
  const Trim trim(stretch.samples.antennas);
  SyncMeter meter(plan, trim);
  return work(meter, stretch);
}

// The first `most` frames in an array as (start, slot, frequency, coarse frequency, DC offsets).
py::list find_frames(std::shared_ptr<SyncPlan> plan, const py::array& array,
                     double least_offset_share, std::pair<int, int> offset_span, int most,
                     std::shared_ptr<Chain> judge) {
  const Stretch stretch{view_of(array), 0, true};
  const int antennas = stretch.samples.antennas;
  Synchronizer finder(
      std::make_unique<PilotMarks>(plan, antennas, least_offset_share, offset_span, judge));
  py::list found;
  for (std::optional<FoundFrame> frame; most-- > 0 && (frame = finder.run(stretch));) {
    const Trim& trim = frame->impairments.trim;
    std::vector<Complex> offsets;
    for (int m = 0; m < antennas; ++m) offsets.emplace_back(trim.real[m], trim.imag[m]);
    found.append(py::make_tuple(frame->start, frame->slot, frame->impairments.frequency,
                                finder.status().coarse_frequency, offsets));
  }
  return found;
}

Array<Complex> whiten(const Array<Complex>& given) {
  const Stretch stretch{view_of(given)};
  const int antennas = stretch.samples.antennas, count = stretch.samples.count;
  Array<Complex> beams({count, antennas}, given.data());
  Whitener whitener;
  whitener.learn(stretch, 0, count, Trim(antennas));
  if (whitener.active()) {
    whitener.read(stretch, 0, count, 0, antennas, Trim(antennas), beams.mutable_data());
  }
  return beams;
}

void bind_measurements(py::module& m) {
  using Plan = std::shared_ptr<SyncPlan>;
  m.def("find_frames", &find_frames, py::arg("plan"), py::arg("samples"),
        py::arg("least_offset_share"), py::arg("offset_span"), py::arg("most"),
        py::arg("judge") = py::none());
  m.def("dmrs_match", [](const Demodulator& demodulator, std::shared_ptr<NrTables> tables,
                         Schedule& schedule, int slot, py::array samples, double centre,
                         double frequency) {
    const Grants grants = schedule.grants_in(slot);
    require(grants.size() == 1, "give a slot with one grant");
    const Stretch stretch{view_of(samples)};
    const Trim trim(stretch.samples.antennas);
    const SlotMeasure found = DmrsMeter(demodulator.shared_layout(), tables, trim)
                                  .measure(stretch, {centre, grants[0].slot, frequency}, grants);
    return std::tuple(found.significance, found.fit, found.delay(), found.frequency());
  });
  m.def("sync_whiten", &whiten);
  m.def("correct", &correct);
  m.def("demodulate_impaired", &demodulate_impaired);
  m.def("sync_match", [](Plan plan, py::array samples, int64_t centre, int slot, double frequency) {
    return measure(plan, samples, slot, [&](SyncMeter& meter, const Stretch& s) {
      const Match match = meter.match(s, {centre, slot, frequency}, 0, s.samples.antennas);
      return std::tuple(match.score, match.deviation, match.delay, match.freedom, match.strength);
    });
  });
  m.def("sync_offset",
        [](Plan plan, py::array samples, int64_t centre, int slot, double frequency) {
          return measure(plan, samples, slot, [&](SyncMeter& meter, const Stretch& s) {
            return meter.quietest_frequency(s, {centre, slot, frequency});
          });
        });
  m.def("sync_search", [](Plan plan, py::array samples, int first, int end) {
    return measure(plan, samples, 0, [&](SyncMeter& meter, const Stretch& s) {
      const auto [guess, match] = meter.search(s, first, end);
      return std::tuple(guess.centre, guess.slot, guess.frequency, match.sigmas());
    });
  });
  m.def("sync_survey", [](Plan plan, py::array samples, int64_t centre, int slot,
                          double frequency) {
    return measure(plan, samples, slot, [&](SyncMeter& meter, const Stretch& s) {
      const Survey v = meter.survey(s, {centre, slot, frequency}, nullptr);
      return std::tuple(v.mean, v.early, v.late, v.frequency, v.user_delays, v.user_frequencies);
    });
  });
}

void bind_monitor(py::module& m) {
  py::class_<Moments>(m, "Moments")
      .def_readonly("count", &Moments::count)
      .def_readonly("sum", &Moments::sum)
      .def_readonly("power", &Moments::power)
      .def_readonly("peak", &Moments::peak)
      .def_readonly("clipped", &Moments::clipped)
      .def_property_readonly("kept",
                             [](const Moments& self) {
                               const py::ssize_t all = self.kept.size(), row = self.sum.size();
                               return array_of(self.kept, {all / row, row});
                             })
      .def_readonly("invalid", &Moments::invalid);
  py::class_<AntennaMonitor, std::shared_ptr<AntennaMonitor>>(m, "AntennaMonitor")
      .def("moments", &AntennaMonitor::moments)
      .def("observe", [](AntennaMonitor& self, const py::array& array) {
        const Samples samples = view_of(array);
        require(samples.antennas == self.antennas(),
                "the samples must have the monitor's antennas");
        self.observe(samples);
      });
}

}  // namespace

void bind_capture(py::module& m);

void bind_sync(py::module& m) {
  py::class_<ScheduleDoubts, std::shared_ptr<ScheduleDoubts>>(m, "ScheduleDoubts")
      .def("rivals", [](const ScheduleDoubts& self) { return self.rivals.load(); })
      .def("corrected_at", [](const ScheduleDoubts& self) { return self.corrected_at.load(); });
  py::class_<SyncPlan, std::shared_ptr<SyncPlan>>(m, "SyncPlan");
  bind_measurements(m);
  bind_monitor(m);
  bind_capture(m);
  py::class_<SyncStatus>(m, "SyncStatus")
      .def_readonly("locked", &SyncStatus::locked)
      .def_readonly("frames", &SyncStatus::frames)
      .def_readonly("frames_lost", &SyncStatus::frames_lost)
      .def_readonly("frames_in_pass", &SyncStatus::frames_in_pass)
      .def_readonly("frames_idle", &SyncStatus::frames_idle)
      .def_readonly("pauses", &SyncStatus::pauses)
      .def_readonly("losses", &SyncStatus::losses)
      .def_readonly("samples_slipped", &SyncStatus::samples_slipped)
      .def_readonly("first_start", &SyncStatus::first_start)
      .def_readonly("first_slot", &SyncStatus::first_slot)
      .def_readonly("frequency", &SyncStatus::frequency)
      .def_readonly("drift", &SyncStatus::drift)
      .def_readonly("drift_known", &SyncStatus::drift_known)
      .def_readonly("offset_shares", &SyncStatus::offset_shares)
      .def_readonly("user_delays", &SyncStatus::user_delays)
      .def_readonly("user_frequencies", &SyncStatus::user_frequencies);
  py::class_<GapTotals>(m, "GapTotals")
      .def_readonly("gaps", &GapTotals::gaps)
      .def_readonly("samples", &GapTotals::samples)
      .def_readonly("samples_passed", &GapTotals::samples_passed)
      .def_readonly("samples_read", &GapTotals::samples_read);
  py::class_<Follower, std::shared_ptr<Follower>>(m, "Follower")
      .def("status", &Follower::status)
      .def("gaps", &Follower::gaps);
  m.def("sync_block", &make_sync_block);
}

}  // namespace gr::mamimo
