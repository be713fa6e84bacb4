// The transmitter, and the blocks that read what it sent.
#include "bindings.h"
#include "blocks/link/payloads.h"
#include "blocks/files/pipe_sink.h"
#include "plans.h"

namespace gr::mamimo {
namespace {

py::dict sent_totals(const counting_transmitter& self) {
  const TransmitterTotals totals = self.totals();
  py::list users;
  for (const Packer::Totals& user : totals.users) {
    users.append(py::dict("packets"_a = user.packets, "bytes"_a = user.bytes,
                          "packets_dropped"_a = user.dropped));
  }
  return py::dict("frames"_a = totals.frames, "samples_limited"_a = totals.samples_limited,
                  "users"_a = users, "ended"_a = totals.ended);
}

py::list packet_totals(const packet_decoder& self) {
  py::list users;
  for (const auto& [packets, blocks, delivered] : self.totals()) {
    py::list files;
    for (const DeliveredFile& file : delivered) {
      const auto path = py::module::import("os").attr("fsdecode")(py::bytes(file.path));
      files.append(py::dict("path"_a = path, "whole"_a = file.whole, "ended"_a = file.ended,
                            "bytes"_a = file.size, "bytes_missing"_a = file.missing,
                            "holes"_a = file.holes));
    }
    users.append(py::dict("blocks"_a = blocks, "packets"_a = packets.packets,
                          "packets_lost"_a = packets.packets_lost, "bytes"_a = packets.bytes,
                          "ended"_a = packets.ended, "files"_a = files));
  }
  return users;
}

py::list error_totals(const bit_error_meter& self) {
  py::list users;
  for (const BitErrorCounter::Totals& user : self.totals()) {
    users.append(py::dict("compared"_a = user.blocks, "equal"_a = user.blocks_equal,
                          "bits"_a = user.bits, "bit_errors"_a = user.bit_errors,
                          "unmatched"_a = user.unmatched));
  }
  return users;
}

}  // namespace

void bind_link(py::module& m) {
  bind_members<TransmitterSettings>(m, "TransmitterSettings");
  py::class_<counting_transmitter, block, std::shared_ptr<counting_transmitter>>(m, "Transmitter")
      .def("totals", &sent_totals);
  m.attr("LEAST_FRAMED_BYTES") = kLeastFramedBytes;
  m.def("pipe_sink", &make_pipe_sink);

  py::class_<payload_reader, block, std::shared_ptr<payload_reader>>(m, "payload_reader")
      .def("drain", &payload_reader::drain);
  py::class_<packet_decoder, payload_reader, std::shared_ptr<packet_decoder>>(m, "packet_decoder")
      .def(py::init(&gnuradio::make_block_sptr<packet_decoder, int, const std::string&>))
      .def("totals", &packet_totals);
  py::class_<bit_error_meter, payload_reader, std::shared_ptr<bit_error_meter>>(m,
                                                                                "bit_error_meter")
      .def(py::init(&gnuradio::make_block_sptr<bit_error_meter, int, uint64_t>))
      .def("totals", &error_totals);
}

}  // namespace gr::mamimo
