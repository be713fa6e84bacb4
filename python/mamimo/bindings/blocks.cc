// The block base, and the blocks around the stages.

#include <gnuradio/hier_block2.h>

#include "bindings.h"
#include "blocks/files/block_log.h"
#include "blocks/receiver/follower.h"
#include "blocks/receiver/fused_receiver.h"

namespace gr::mamimo {
namespace {

void forward_messages(gr::basic_block_sptr outer, const std::string& port,
                      gr::basic_block_sptr inner, bool inwards) {
  const auto hierarchy = std::dynamic_pointer_cast<gr::hier_block2>(outer);
  require(bool(hierarchy), "expected a hierarchical block");
  const gr::basic_block_sptr not_held(gr::basic_block_sptr(), outer.get());
  hierarchy->msg_connect(inwards ? not_held : inner, port, inwards ? inner : not_held, port);
}

}  // namespace

void bind_blocks(py::module& m) {
  m.def("forward_messages", &forward_messages);
  py::class_<block, gr::block, gr::basic_block, block_sptr>(m, "block").def("error", &block::error);
  py::class_<frame_reader, block, reader_sptr>(m, "frame_reader", py::dynamic_attr())
      .def("frames_done", &frame_reader::frames_done)
      .def("grants_done", &frame_reader::grants_done);
  m.def("take_settings", &take_settings);
  m.def("replace_chains", &replace_chains);
  m.def("demodulator_block", &make_demodulator_block);
  m.def("estimator_block", &make_estimator_block);
  m.def("detector_block", &make_detector_block);
  m.def("decoder_block", &make_decoder_block);
  m.def("grid_receiver_block", &make_grid_receiver_block);
  py::enum_<Input>(m, "Input")
      .value("samples", Input::samples)
      .value("grids", Input::grids)
      .value("rotated_grids", Input::rotated_grids);
  py::class_<Timekeeping>(m, "Timekeeping").def(py::init<double, double>());
  m.def("shed_by", [](const frame_reader& reader) {
    const Shed shed = shed_by(reader);
    return std::tuple(shed.skipped, shed.hurried, reader.pdus_dropped());
  });

  py::class_<UserTotals>(m, "UserTotals")
      .def(py::init<>())
      .def_readonly("blocks", &UserTotals::blocks)
      .def_readonly("passed", &UserTotals::passed)
      .def_readonly("repeated", &UserTotals::repeated)
      .def_readonly("recovered", &UserTotals::recovered)
      .def_readonly("delivered_bits", &UserTotals::delivered_bits)
      .def_readonly("sinr_db_sum", &UserTotals::sinr_db_sum);
  py::class_<block_log, block, std::shared_ptr<block_log>>(m, "block_log")
      .def(py::init(&gnuradio::make_block_sptr<block_log, const std::string&, bool>),
           py::arg("path"), py::arg("payloads") = true)
      .def("totals", &block_log::totals);
  // [grant]: the fields of LoggedGrant.
  m.def("logged_grants", [](const block_log& log) {
    const std::vector<LoggedGrant> grants = log.grants();
    return Array<int64_t>({grants.size(), sizeof(LoggedGrant) / sizeof(int64_t)},
                          reinterpret_cast<const int64_t*>(grants.data()));
  });
}

}  // namespace gr::mamimo
