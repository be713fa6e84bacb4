// Schedules, and the kernels and blocks that send and receive them.
#include "blocks/receiver/scheduled.h"

#include "bindings.h"
#include "blocks/files/block_log.h"
#include "blocks/receiver/follower.h"
#include "blocks/receiver/frame_tap.h"
#include "kernels/sync/schedule_tracker.h"

namespace gr::mamimo {
namespace {

constexpr size_t kGrantFields = sizeof(Grant) / sizeof(int32_t);

// They must come from frame/nr/grant.py, which has checked them.
Grants grants_of(const py::handle& given) {
  const std::vector<int32_t> fields = flat<int32_t>(given);
  require(fields.size() % kGrantFields == 0, "expected a list of Grant");
  Grants grants(fields.size() / kGrantFields);
  std::copy(fields.begin(), fields.end(), reinterpret_cast<int32_t*>(grants.data()));
  return grants;
}

Grants grants_on(const Layout& carrier, const py::handle& given) {
  Grants grants = grants_of(given);
  for (const Grant& g : grants)
    require(g.end() <= carrier.subcarriers, "a grant belongs to another carrier");
  return grants;
}

py::bytes bytes_from(const std::vector<uint8_t>& payload) {
  return {reinterpret_cast<const char*>(payload.data()), payload.size()};
}

std::shared_ptr<NrTables> tables_of(const std::vector<Code>& codes, const py::handle& phases) {
  auto tables = std::make_shared<NrTables>();
  for (const Code& code : codes) {
    std::vector<Code>& own = tables->codes[code.columns == 68 ? 0 : 1];
    own.resize(std::max<size_t>(own.size(), code.lifting + 1));
    own[code.lifting] = code;
  }
  tables->low_papr_phases = flat<int>(phases);
  return tables;
}

std::shared_ptr<SlotPlan> slot_plan_of(std::shared_ptr<NrTables> tables, const py::handle& given) {
  auto plan = std::make_shared<SlotPlan>();
  plan->tables = tables, plan->ramp = flat<Complex>(given.attr("ramp"));
  for (const py::handle own : given.attr("windows")) {
    plan->windows.push_back({own.attr("rank").cast<int>(), own.attr("even").cast<int>(),
                             flat<float>(own.attr("basis")),
                             flat<std::complex<double>>(own.attr("atoms")),
                             flat<float>(own.attr("blur")), flat<float>(own.attr("floor"))});
  }
  for (int i = 0; i < 4; ++i) {
    for (const py::handle own : given.attr("probes")[py::make_tuple(i / 2 + 1, i % 2 == 1)]) {
      plan->probes[i / 2][i % 2].push_back(
          {flat<Complex>(own.attr("weights")), flat<float>(own.attr("leaks"))});
    }
  }
  for (const py::handle own : given.attr("times")) {
    plan->times.push_back({flat<float>(own[py::int_(0)]), flat<double>(own[py::int_(1)])});
  }
  return plan;
}

Rows fill_slot(SlotFiller& self, const py::handle& grants, const std::vector<std::string>& given) {
  std::vector<std::vector<uint8_t>> payloads;
  for (const std::string& payload : given) payloads.emplace_back(payload.begin(), payload.end());
  Rows grid;
  self.run(grants_on(self.layout(), grants), payloads, grid);
  return grid;
}

// [grant]: the payload, the CRC, the SINR and whether it is repeated. `harq` may be null.
py::list receive_slot(SlotReceiver& self, Rows& grid, const py::handle& given, HarqTable* harq) {
  check_grid(self.layout(), grid);
  const Grants grants = grants_on(self.layout(), given);
  std::vector<GrantResult> results;
  {
    const py::gil_scoped_release release;
    std::vector<HarqLink> links;
    for (size_t i = 0; harq && i < grants.size(); ++i) links.push_back(harq->admit(grants[i]));
    self.run(grid, grants, links, results);
  }
  py::list list;
  for (const auto& [block, repeated] : results) {
    list.append(py::make_tuple(bytes_from(block.payload), *block.crc, block.sinr_db, repeated));
  }
  return list;
}

const Grant& last_grant(const SlotReceiver& self, size_t index) {
  require(index < self.slot().grants.size(), "the last slot had no such grant");
  return self.slot().grants[index];
}

size_t region_of(const SlotReceiver& self, size_t index) {
  last_grant(self, index);
  const std::vector<Region>& regions = self.slot().regions;
  const auto has = [&](const Region& r) {
    return std::count(r.grants.begin(), r.grants.end(), index);
  };
  return std::find_if(regions.begin(), regions.end(), has) - regions.begin();
}

// In a grant's region, and on those of its pilots that lie under data.
std::pair<float, float> last_noise(const SlotReceiver& self, size_t index) {
  const float power = self.noise().power(region_of(self, index));
  return {power, self.noise().power_under_data(index)};
}

// The values and the SINR of a grant's places.
py::tuple last_places(const SlotReceiver& self, size_t index) {
  last_grant(self, index);
  Symbols places;
  LayerMapper::gather(self.slot().maps[index], self.detected(index), places);
  Array<Complex> values(places.subcarriers);
  for (int i = 0; i < places.subcarriers; ++i)
    values.mutable_data()[i] = {places.real[i], places.imag[i]};
  return py::make_tuple(values, Array<float>(places.subcarriers, places.sinr.data()));
}

// [layer, subcarrier of the grant, antenna], at one symbol.
Array<Complex> last_channel(const SlotReceiver& self, size_t index, int symbol) {
  const Grant& g = last_grant(self, index);
  require(symbol >= 0 && symbol < kSlotSymbols, "the symbol must be within the slot");
  const Region& region = self.slot().regions[region_of(self, index)];
  const int antennas = self.estimator().channel(index, 0).rows.antennas();
  Rows rows(g.layers * g.width(), antennas);
  std::vector<Complex> factors;
  for (size_t w = 0; w < region.windows.size(); ++w) {
    const Window& window = region.windows[w];
    const WindowShape& shape = self.plan().windows[window.width - 1];
    const int end = std::min(g.end(), kBlockSubcarriers * window.to);
    for (int k = std::max(g.first(), kBlockSubcarriers * window.from); k < end; ++k) {
      const float* values = &shape.basis[(k - kBlockSubcarriers * window.first) * shape.rank];
      for (int layer = 0; layer < g.layers; ++layer) {
        const LayerChannel& own = self.estimator().channel(index, layer);
        for (int term = 0; term < own.terms; ++term) {
          factors.assign(values, values + shape.rank);
          for (Complex& factor : factors)
            factor *= self.plan().ramp[k] * own.weights[symbol * own.terms + term];
          multiply_add({factors.data(), 0}, own.coefficients(term, w, shape.rank),
                       rows.slice(layer * g.width() + k - g.first(), 1));
        }
      }
    }
  }
  Array<Complex> result({g.layers, g.width(), antennas});
  unpack(rows.view(), antennas, result.mutable_data());
  return result;
}

void bind_schedules(py::module& m) {
  m.attr("GRANT_FIELDS") = kGrantFields;
  py::class_<Schedule, std::shared_ptr<Schedule>>(m, "Schedule")
      .def("grants_in", [](Schedule& self, int64_t slot) {
        require(slot >= 0, "a slot counts from 0");
        const Grants grants = self.grants_in(slot);
        return Array<int32_t>({grants.size(), kGrantFields},
                              reinterpret_cast<const int32_t*>(grants.data()));
      });
  py::class_<StoredSchedule, Schedule, std::shared_ptr<StoredSchedule>>(m, "StoredSchedule")
      .def(py::init<int, int64_t, int, int>());
  py::class_<LiveSchedule, Schedule, std::shared_ptr<LiveSchedule>>(m, "LiveSchedule")
      .def(py::init<double>())
      .def("add", [](LiveSchedule& self,
                     const py::handle& grant) { return self.add(grants_of(grant).at(0)); })
      .def("complete_before", &LiveSchedule::complete_before)
      .def("dropped", &LiveSchedule::dropped);
  py::class_<NrTables, std::shared_ptr<NrTables>>(m, "NrTables").def(py::init(&tables_of));
  py::class_<SlotPlan, std::shared_ptr<SlotPlan>>(m, "SlotPlan").def(py::init(&slot_plan_of));
}

void bind_slot_kernels(py::module& m) {
  py::class_<SlotFiller, std::shared_ptr<SlotFiller>>(m, "SlotFiller")
      .def(py::init<LayoutPtr, std::shared_ptr<NrTables>, std::vector<int>>())
      .def("run", &fill_slot);
  py::class_<HarqTable>(m, "HarqTable")
      .def(py::init<>())
      .def(py::init<size_t>())
      .def("bytes", &HarqTable::bytes);
  py::class_<SlotReceiver, std::shared_ptr<SlotReceiver>>(m, "SlotReceiver")
      .def(py::init([](LayoutPtr carrier, std::shared_ptr<SlotPlan> plan, DetectorMethod method,
                       int ldpc_iterations, int iterations, bool rejects, bool tracks,
                       std::shared_ptr<InterferenceLog> log) {
        return std::make_shared<SlotReceiver>(
            carrier, plan, SlotSettings{method, ldpc_iterations, iterations, rejects, tracks, log});
      }))
      .def("run", &receive_slot, "grid"_a, "grants"_a, "harq"_a = py::none())
      .def("last_noise", &last_noise)
      .def("last_places", &last_places)
      .def("last_channel", &last_channel);
}

void bind_scheduled_blocks(py::module& m) {
  py::class_<ScheduledWork, std::shared_ptr<ScheduledWork>>(m, "ScheduledWork")
      .def(py::init<std::shared_ptr<Schedule>, std::vector<SlotPipeline>>())
      .def("slots", &ScheduledWork::slots)
      .def("grants", &ScheduledWork::grants);
  m.def("scheduled_receiver", [](std::shared_ptr<ScheduledWork> work, int antennas,
                                 SampleFormat format, std::shared_ptr<Follower> follower) {
    return make_fused_block(work, antennas, format, follower);
  });
  py::class_<SlotSender, std::shared_ptr<SlotSender>>(m, "SlotSender")
      .def(py::init<std::shared_ptr<Schedule>, std::shared_ptr<SlotFiller>, std::vector<int>>());
  py::class_<ScheduleDoubts, std::shared_ptr<ScheduleDoubts>>(m, "ScheduleDoubts")
      .def(py::init<>())
      .def("rivals", [](const ScheduleDoubts& self) { return self.rivals.load(); })
      .def("corrected_at", [](const ScheduleDoubts& self) { return self.corrected_at.load(); });
  m.def("schedule_follower",
        [](std::shared_ptr<Schedule> schedule, std::shared_ptr<NrTables> tables,
           std::shared_ptr<Demodulator> demodulator, std::shared_ptr<SlotReceiver> judge,
           int antennas, double least_offset_share, std::shared_ptr<ScheduleDoubts> doubts,
           std::shared_ptr<AntennaMonitor> monitor, double sample_rate) {
          return std::make_shared<Follower>(
              std::make_unique<ScheduleTracker>(schedule, tables, demodulator, judge, antennas,
                                                least_offset_share, doubts),
              monitor, sample_rate);
        });
  m.def("tap_granted_slots", [](frame_tap& tap, std::shared_ptr<Schedule> schedule) {
    tap.choose([=](int64_t slot) { return !schedule->grants_in(slot).empty(); });
  });
  m.def("repeated_blocks", [](const UserTotals& totals) { return totals.repeated; });
  // [grant]: the fields of LoggedGrant.
  m.def("logged_grants", [](const block_log& log) {
    const std::vector<LoggedGrant> grants = log.grants();
    return Array<int64_t>({grants.size(), sizeof(LoggedGrant) / sizeof(int64_t)},
                          reinterpret_cast<const int64_t*>(grants.data()));
  });
}

}  // namespace

void bind_scheduled(py::module& m) {
  bind_schedules(m);
  bind_slot_kernels(m);
  bind_scheduled_blocks(m);
}

}  // namespace gr::mamimo
