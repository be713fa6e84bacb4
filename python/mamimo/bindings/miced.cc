// MICED's equalizers: over the band, and for independent coherence blocks.
#include "kernels/receivers/miced/coherence.h"

#include "bindings.h"
#include "kernels/receivers/miced/band.h"

namespace gr::mamimo {
namespace {

void set(GivenCovariances& self, const Array<Complex>& matrices) {
  require(matrices.ndim() == 3 && matrices.shape(0) == 2 * self.users() + 2 &&
              matrices.shape(1) == self.antennas() && matrices.shape(2) == self.antennas(),
          "covariances must be [2 users + 2, antenna, antenna]");
  self.set(matrices.data());
}

std::shared_ptr<AidedEqualizer> equalizer(LayoutPtr layout, int antennas, BlockCombiner combiner,
                                          std::shared_ptr<GivenCovariances> given) {
  require(antennas > 0 && layout->symbols > layout->users,
          "a block must have antennas, and more symbols than users");
  require(!given || (given->antennas() == antennas && given->users() == layout->users),
          "the covariances are for other users or antennas");
  return make_block_equalizer(layout, antennas, combiner,
                              given ? given : make_learned_covariances(layout, antennas));
}

}  // namespace

void bind_miced(py::module& m) {
  py::enum_<BlockCombiner>(m, "BlockCombiner")
      .value("lmmse", BlockCombiner::lmmse)
      .value("s_mmse", BlockCombiner::s_mmse)
      .value("mr", BlockCombiner::mr);
  py::class_<GivenCovariances, std::shared_ptr<GivenCovariances>>(m, "GivenCovariances")
      .def(py::init(&make_given_covariances))
      .def("set", &set);
  m.def("wideband_equalizer", &make_wideband_equalizer);
  m.def("block_equalizer", &equalizer);
}

}  // namespace gr::mamimo
