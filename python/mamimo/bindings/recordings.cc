// The blocks that bring samples in and take them out.
#include "blocks/files/recordings.h"

#include "bindings.h"
#include "blocks/files/block_log.h"
#include "blocks/files/recorder.h"
#include "blocks/receiver/frame_tap.h"
#include "blocks/radio/interleaver.h"

namespace gr::mamimo {
namespace {

Encoding encoding_of(const py::handle& given) {
  return {given.attr("kind").cast<char>(), given.attr("part_bytes").cast<int>(),
          given.attr("big_endian").cast<bool>()};
}

std::shared_ptr<RecordingReader> reader_of(const py::iterable& given, SampleFormat format) {
  std::vector<Track> tracks;
  for (const py::handle track : given) {
    tracks.push_back(
        {py::module::import("os").attr("fsencode")(track.attr("path")).cast<std::string>(),
         encoding_of(track.attr("encoding")), track.attr("channels").cast<int>(),
         flat<uint64_t>(track.attr("firsts")), flat<uint64_t>(track.attr("offsets")),
         track.attr("gain").cast<float>()});
  }
  return std::make_shared<RecordingReader>(std::move(tracks), format);
}

// Bytes to fill with `count` samples in this format.
py::array room_for(SampleFormat format, size_t count) {
  return Array<uint8_t>(static_cast<py::ssize_t>(count * bytes_of(format)));
}

py::array read(RecordingReader& self, uint64_t first, uint32_t count) {
  py::array out = room_for(self.format(), size_t{count} * self.antennas());
  self.read(first, count, out.mutable_data());
  return out;
}

py::array decode_bytes(const Array<uint8_t>& stored, const py::handle& given, SampleFormat format) {
  const Encoding encoding = encoding_of(given);
  const size_t count = stored.size() / encoding.sample_bytes();
  std::vector<char> copy(stored.data(), stored.data() + stored.size());
  py::array out = room_for(format, count);
  decode(copy.data(), encoding, count, format, out.mutable_data());
  return out;
}

block_sptr recording_source(std::shared_ptr<RecordingReader> reader, uint64_t samples,
                            const std::vector<std::pair<uint64_t, std::optional<int64_t>>>& given,
                            int64_t repeat, std::shared_ptr<AntennaMonitor> monitor, bool mapped) {
  std::vector<Break> breaks;
  for (const auto& [item, missing] : given) breaks.push_back({item, missing});
  return make_recording_source(reader, samples, std::move(breaks), repeat, monitor, mapped);
}

// A list of (number, slot, bytes).
py::list take_frames(frame_tap& self) {
  py::list result;
  for (const TappedFrame& frame : self.take()) {
    const py::bytes samples(frame.samples.data(), frame.samples.size());
    result.append(py::make_tuple(frame.number, frame.slot, samples));
  }
  return result;
}

}  // namespace

void bind_recordings(py::module& m) {
  py::class_<RecordingReader, std::shared_ptr<RecordingReader>>(m, "RecordingReader")
      .def(py::init(&reader_of))
      .def("read", &read);
  py::class_<Metadata>(m, "Metadata")
      .def(py::init<std::string, std::string, std::string, std::string, double>());
  py::class_<frame_tap, block, std::shared_ptr<frame_tap>>(m, "frame_tap")
      .def(py::init(
          &gnuradio::make_block_sptr<frame_tap, const std::shared_ptr<Allocator>&, int, int, bool>))
      .def("take", &take_frames);
  m.def("decode_samples", &decode_bytes);
  m.def("recording_source", &recording_source);
  m.def("pipe_source",
        [](std::string path, py::handle encoding, int antennas, SampleFormat format) {
          return make_pipe_source(path, encoding_of(encoding), antennas, format);
        });
  py::class_<recording_sink, block, std::shared_ptr<recording_sink>>(m, "recording_sink")
      .def(py::init(
          &gnuradio::make_block_sptr<recording_sink, const std::string&, const SampleFormat&,
                                     const SampleFormat&, int, float, const Metadata&>));
  m.def("never_wait", [](recording_sink& sink) { sink.never_wait(); });
  m.def("samples_dropped", [](const recording_sink& sink) { return sink.samples_dropped(); });
  m.def("interleaver", &make_interleaver);
  m.def("drain", [](block_log& log) { log.stop(); });
  m.def("log_history", [](const block_log& log) {
    const History history = log.history();
    return std::pair(history.frames_in_bin, history.bins);
  });
}

}  // namespace gr::mamimo
