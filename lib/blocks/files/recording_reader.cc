#include "blocks/files/recording_reader.h"

#include <cstring>

namespace gr::mamimo {

RecordingReader::RecordingReader(std::vector<Track> tracks, SampleFormat format)
    : tracks_(std::move(tracks)), format_(format) {
  for (size_t i = 0; i < tracks_.size(); ++i) {
    const bool same = i > 0 && tracks_[i].path == tracks_[i - 1].path;
    files_.push_back(same ? files_.back()
                          : std::make_shared<File>(tracks_[i].path, File::Mode::read));
    antennas_ += tracks_[i].channels;
  }
}

std::optional<FileRange> RecordingReader::as_stored(uint64_t samples, bool repeats) const {
  const Track& track = tracks_[0];
  if (tracks_.size() > 1 || track.offsets.size() > 1 || !track.encoding.is(format_)) return {};
  if (track.gain != 1) return {};
  return FileRange{track.path, track.offsets[0], samples, repeats};
}

void RecordingReader::read_track(size_t index, uint64_t first, int count, char* out) {
  const Track& track = tracks_[index];
  const size_t item = track.channels * track.encoding.sample_bytes();
  const bool as_stored = track.encoding.is(format_);
  if (!as_stored) stored_.resize(std::max(stored_.size(), count * item));
  char* const to = as_stored ? out : stored_.data();
  for (uint64_t done = 0; done < uint64_t(count);) {
    const auto next = std::upper_bound(track.firsts.begin(), track.firsts.end(), first + done);
    const uint64_t end = std::min(first + count, next == track.firsts.end() ? UINT64_MAX : *next);
    const uint64_t offset = track.offsets[next - track.firsts.begin() - 1];
    files_[index]->read_at(offset + (first + done - next[-1]) * item, to + done * item,
                           (end - first - done) * item);
    done = end - first;
  }
  if (!as_stored) decode(to, track.encoding, size_t(count) * track.channels, format_, out);
  if (track.gain == 1) return;
  float* const parts = reinterpret_cast<float*>(out);
  for (size_t i = 0; i < 2 * size_t(count) * track.channels; ++i) parts[i] *= track.gain;
}

void RecordingReader::read(uint64_t first, int count, void* out) {
  if (tracks_.size() == 1) return read_track(0, first, count, static_cast<char*>(out));
  const size_t bytes = bytes_of(format_), row = antennas_ * bytes;
  // The spare line keeps the tracks out of each other's cache sets.
  decoded_.resize(count * row + 64 * tracks_.size());
  std::vector<const void*> starts;
  char* next = decoded_.data();
  for (size_t i = 0; i < tracks_.size(); ++i) {
    read_track(i, first, count, next);
    starts.push_back(next);
    next += count * tracks_[i].channels * bytes + 64;
  }
  if (tracks_.size() == size_t(antennas_)) {
    return interleave(starts.data(), antennas_, format_, count, out);
  }
  char* to = static_cast<char*>(out);
  for (int n = 0; n < count; ++n) {
    for (size_t i = 0; i < tracks_.size(); ++i) {
      const size_t width = tracks_[i].channels * bytes;
      std::memcpy(to, static_cast<const char*>(starts[i]) + n * width, width);
      to += width;
    }
  }
}

}  // namespace gr::mamimo
