// Reads antenna vectors from wherever a recording keeps them. See recordings/model.py.
#pragma once

#include "blocks/files/file.h"
#include "blocks/files/mapped_buffer.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {

// The interleaved samples of some neighbouring antennas.
struct Track {
  std::string path;
  Encoding encoding;
  int channels = 0;
  std::vector<uint64_t> firsts;   // [piece]: its first sample; the first is 0
  std::vector<uint64_t> offsets;  // [piece]: where that lies in the file
  float gain = 1;                 // for floats only
};

class RecordingReader {
 public:
  // `format` is cf32, or the one that all encodings decode to.
  RecordingReader(std::vector<Track> tracks, SampleFormat format);

  int antennas() const { return antennas_; }
  SampleFormat format() const { return format_; }
  void read(uint64_t first, int count, void* out);
  // Where the samples lie, if one stretch of one file holds them just as `read` gives them.
  std::optional<FileRange> as_stored(uint64_t samples, bool repeats) const;

 private:
  void read_track(size_t index, uint64_t first, int count, char* out);

  const std::vector<Track> tracks_;
  const SampleFormat format_;
  int antennas_ = 0;
  std::vector<std::shared_ptr<File>> files_;
  std::vector<char> stored_, decoded_;
};

}  // namespace gr::mamimo
