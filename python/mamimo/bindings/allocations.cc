// Schedules, and the allocations that frames get.
#include "bindings.h"
#include "kernels/link/filler.h"
#include "kernels/link/seeded.h"
#include "kernels/nr/grant_allocator.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/lanes.h"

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

Array<int32_t> fields_of(const Grants& grants) {
  return Array<int32_t>({grants.size(), kGrantFields},
                        reinterpret_cast<const int32_t*>(grants.data()));
}

// Python never changes it.
template <class T>
std::shared_ptr<T> lent(const std::shared_ptr<const T>& own) {
  return std::const_pointer_cast<T>(own);
}

auto allocate(Allocator& self, int64_t count, const py::handle& grants) {
  require(count >= 0, "a slot counts from 0");
  return lent(grants.is_none() ? self.at(count)
                               : self.allocate(count, grants_on(*self.frame(), grants)));
}

// Its pilots as sent and data gains as [user, symbol, subcarrier], and each user's bits in a
// symbol.
py::tuple band_arrays(const Band& band) {
  const Layout& own = *band.layout;
  const std::vector<py::ssize_t> shape{own.users, own.symbols, own.subcarriers};
  std::vector<int> bits;
  for (const Transport& transport : own.transports) bits.push_back(transport.bits_per_symbol);
  std::vector<Complex> sent = own.pilots;
  for (size_t i = 0; i < sent.size(); ++i) sent[i] *= band.scrambling()[i % own.places()];
  return py::make_tuple(array_of(sent, shape), array_of(own.data_gain, shape), bits);
}

Estimate estimate_on(const Band& band, const Layout& frame, const Estimate& whole) {
  check_estimate(frame, whole, whole.rows.antennas());
  require(!whole.basis, "the estimate must have no basis");
  Estimate part;
  split_estimate(frame, whole, band, part);
  return part;
}

// [transmission]: what its user sends in frame `number` of the pseudo-random stream `seed`.
py::list seeded_payloads(const Allocation& allocation, uint64_t seed, uint64_t number) {
  py::list result;
  Bytes payload;
  for (const Transmission& own : allocation.transmissions) {
    seeded_payload(seed, number, own.user, own.transport->payload_bits, payload);
    result.append(bytes_from(payload));
  }
  return result;
}

Rows fill_grid(GridFiller& self, const Allocation& allocation,
               const std::vector<std::string>& given) {
  const py::gil_scoped_release release;
  Payloads payloads;
  for (const std::string& payload : given) payloads.emplace_back(payload.begin(), payload.end());
  Rows grid;
  self.run(allocation, payloads, grid);
  return grid;
}

void bind_schedules(py::module& m) {
  m.attr("GRANT_FIELDS") = kGrantFields;
  py::class_<Schedule, std::shared_ptr<Schedule>>(m, "Schedule");
  py::class_<StoredSchedule, Schedule, std::shared_ptr<StoredSchedule>>(m, "StoredSchedule");
  py::class_<LiveSchedule, Schedule, std::shared_ptr<LiveSchedule>>(m, "LiveSchedule")
      .def(py::init<double>())
      .def("add", [](LiveSchedule& self,
                     const py::handle& grant) { return self.add(grants_of(grant).at(0)); })
      .def("complete_before", &LiveSchedule::complete_before)
      .def("dropped", &LiveSchedule::dropped);
  py::class_<NrTables, std::shared_ptr<NrTables>>(m, "NrTables");
}

}  // namespace

void bind_allocations(py::module& m) {
  bind_schedules(m);
  py::class_<Band>(m, "Band")
      .def_property_readonly("layout", [](const Band& self) { return lent(self.layout); })
      .def_property_readonly("clusters", [](const Band& self) { return self.layout->clusters; })
      .def_property_readonly("spans", [](const Band& self) { return self.layout->spans; })
      .def_readonly("slot", &Band::slot)
      .def_readonly("first_symbol", &Band::first_symbol)
      .def_readonly("first", &Band::first)
      .def_readonly("index", &Band::index)
      .def_readonly("region", &Band::region)
      .def_readonly("layers", &Band::layers)
      .def_readonly("lanes", &Band::lanes)
      .def("arrays", &band_arrays)
      .def("part_of", &estimate_on);
  py::class_<Allocation, std::shared_ptr<Allocation>>(m, "Allocation")
      .def_readonly("count", &Allocation::count)
      .def_readonly("slot", &Allocation::slot)
      .def_readonly("assignments", &Allocation::assignments)
      .def_readonly("bands", &Allocation::bands)
      .def("scrambling",
           [](const Allocation& self) {
             return Array<Complex>(self.frame->places(), self.scrambling());
           })
      .def("grants", [](const Allocation& self) { return fields_of(self.grants); })
      // [transmission]: its user, its first layer, their number, and the bits of its payload.
      .def("transmissions",
           [](const Allocation& self) {
             std::vector<std::array<int, 4>> all;
             for (const Transmission& own : self.transmissions) {
               all.push_back({own.user, self.assignments[own.assignment].layers[own.first_layer],
                              own.transport->layers, own.transport->payload_bits});
             }
             return all;
           })
      .def("seeded_payloads", &seeded_payloads);
  py::class_<Allocator, std::shared_ptr<Allocator>>(m, "Allocator")
      .def("at", &allocate, "count"_a, "grants"_a = py::none());
  py::class_<GrantAllocator, Allocator, std::shared_ptr<GrantAllocator>>(m, "GrantAllocator");
  py::class_<GridFiller>(m, "GridFiller").def(py::init<>()).def("run", &fill_grid);
}

}  // namespace gr::mamimo
