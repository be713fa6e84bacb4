#include "blocks/files/recorder.h"

#include <boost/thread/thread.hpp>
#include <ctime>

#include "blocks/frames.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {

// What may wait for the disk: from a live source, and from one that loses nothing by waiting.
constexpr size_t kLiveSpoolBytes = 256 << 20, kStoredSpoolBytes = 4 << 20;

static std::string datetime_key(double time) {
  const int64_t microseconds = std::llround(time * 1e6);
  const std::time_t seconds = microseconds / 1000000;
  std::tm parts;
  char text[32];
  std::strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S.", ::gmtime_r(&seconds, &parts));
  return ", \"core:datetime\": \"" +
         (text + std::to_string(1000000 + microseconds % 1000000).substr(1)) + "Z\"";
}

recording_sink::recording_sink(const std::string& path, SampleFormat input, SampleFormat format,
                               int antennas, float gain, const Metadata& metadata)
    : block("mamimo_recording_sink", ports({antennas * bytes_of(input)}), ports({})),
      meta_file_(metadata.path, File::Mode::write),
      file_(path, File::Mode::write),
      convert_(input != format || gain != 1),
      format_(format),
      antennas_(antennas),
      item_bytes_(antennas * bytes_of(input)),
      gain_(gain),
      metadata_(metadata),
      gap_finder_(metadata.sample_rate),
      clock_(metadata.sample_rate) {
  meta_file_.append(metadata.text.data(), metadata.text.size());
}

bool recording_sink::start() {
  upstream_ = Upstream(*this);
  spool_.emplace(file_, !upstream_.is_stored());
  return true;
}

bool recording_sink::stop() {
  try {
    if (spool_) spool_->flush();
  } catch (const std::exception& error) {
    fail(error.what());
  }
  spool_.reset();
  return true;
}

int recording_sink::step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
                         const gr_vector_void_star&) {
  const int count = std::min<int>(available[0], Spool::kPieceBytes / item_bytes_);
  const uint64_t read = nitems_read(0);
  std::vector<gr::tag_t> tags;
  std::deque<Break> breaks;
  get_tags_in_window(tags, 0, 0, count);
  gap_finder_.find(tags, breaks);
  clock_.take_in(*this, count);
  uint64_t item = read;
  const auto store_until = [&](uint64_t end) {
    if (end > item)
      store(static_cast<const char*>(in[0]) + (item - read) * item_bytes_, item, end - item);
    item = end;
  };
  for (const Break& place : breaks) {
    store_until(place.item);
    // An index that steps back says that the samples are unrelated to those before.
    index_ = place.missing && stored_ ? index_ + *place.missing : 0, broken_ = true;
  }
  store_until(read + count);
  consume_each(count);
  return 0;
}

void recording_sink::store(const char* samples, uint64_t item, int count) {
  using std::chrono::milliseconds;
  const size_t most = upstream_.is_stored() ? kStoredSpoolBytes : kLiveSpoolBytes;
  if (upstream_.cannot_wait() || (never_waits_ && !upstream_.is_stored())) {
    // One long gap costs fewer frames than many short ones.
    dropping_ = !spool_->has_room(dropping_ ? most / 2 : most, milliseconds(0));
  } else {
    while (!spool_->has_room(most, milliseconds(50))) boost::this_thread::interruption_point();
    dropping_ = false;
  }
  if (dropping_) {
    if (dropped_ == 0) d_logger->warn("the disk is too slow, so the recording has gaps");
    dropped_ += count, index_ += count, broken_ = true;
    return;
  }
  if (std::exchange(broken_, false)) begin_capture(item);
  const size_t values = static_cast<size_t>(count) * antennas_;
  if (convert_) {
    converted_.resize(values * bytes_of(format_));
    from_float(reinterpret_cast<const Complex*>(samples), gain_, values, format_,
               converted_.data());
  }
  spool_->put(convert_ ? converted_.data() : samples, values * bytes_of(format_));
  stored_ += count, index_ += count;
}

// The first capture is in the metadata already, and lacks only its time.
void recording_sink::begin_capture(uint64_t item) {
  const std::optional<double> time = clock_.time_at(item);
  std::string text = time ? datetime_key(*time) : "";
  if (stored_ > 0) {
    text = "},\n    {\"core:sample_start\": " + std::to_string(stored_) +
           ", \"core:global_index\": " + std::to_string(index_) + metadata_.capture_keys + text;
  }
  if (!text.empty())
    spool_->then([this, text] { meta_file_.insert_before("}" + metadata_.ending, text); });
}

}  // namespace gr::mamimo
