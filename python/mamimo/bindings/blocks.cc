// The block base, and the blocks around the stages.

#include "bindings.h"
#include "blocks/files/block_log.h"
#include "blocks/receiver/follower.h"
#include "blocks/blocks.h"

namespace gr::mamimo {
namespace {

template <class Kind, class... Settings>
void bind_stage_block(py::module& m) {
  m.def("make_block", py::overload_cast<std::shared_ptr<Kind>, Settings...>(&make_block));
}

}  // namespace

void bind_blocks(py::module& m) {
  py::class_<block, gr::block, gr::basic_block, block_sptr>(m, "block").def("error", &block::error);
  bind_stage_block<Demodulator, int, SampleFormat>(m);
  bind_stage_block<Estimator, int>(m);
  bind_stage_block<Detector, int>(m);
  bind_stage_block<Equalizer, int>(m);
  bind_stage_block<Decoder>(m);
  bind_stage_block<GridReceiver, int>(m);
  m.def("fused_receiver", &make_fused_receiver);

  py::class_<UserTotals>(m, "UserTotals")
      .def(py::init<>())
      .def_readonly("blocks", &UserTotals::blocks)
      .def_readonly("passed", &UserTotals::passed)
      .def_readonly("delivered_bits", &UserTotals::delivered_bits)
      .def_readonly("sinr_db_sum", &UserTotals::sinr_db_sum);
  py::class_<block_log, block, std::shared_ptr<block_log>>(m, "block_log")
      .def(py::init(&gnuradio::make_block_sptr<block_log, const std::string&>))
      .def("totals", &block_log::totals);
}

}  // namespace gr::mamimo
