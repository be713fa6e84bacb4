#include "blocks/files/recordings.h"

#include <gnuradio/block_detail.h>
#include <sys/stat.h>

#include <boost/thread/thread.hpp>
#include <cstring>

#include "blocks/frames.h"
#include "blocks/stream_clock.h"

namespace gr::mamimo {
namespace {

// Small enough for the cache, and large enough that the scheduler's cost does not count.
constexpr int kChunkBytes = 2 << 20;
// The monitor looks at so much at a time, right after it was read.
constexpr int kPieceBytes = 512 << 10;
// A pipe that has been silent for so long has paused, and its samples no longer keep the time.
constexpr double kPauseSeconds = 0.5;

class recording_source : public block {
 public:
  recording_source(std::shared_ptr<RecordingReader> reader, uint64_t samples,
                   std::vector<Break> breaks, int64_t repeat,
                   std::shared_ptr<AntennaMonitor> monitor, bool mapped)
      : block("mamimo_recording_source", ports({}),
              ports({reader->antennas() * bytes_of(reader->format())})),
        reader_(reader),
        item_(reader->antennas() * bytes_of(reader->format())),
        samples_(samples),
        breaks_(std::move(breaks)),
        repeat_(repeat),
        monitor_(monitor) {
    set_min_output_buffer(0, 2 * kChunkBytes / item_);
    if (const auto range = mapped ? reader->as_stored(samples, repeat != 1) : std::nullopt) {
      set_output_signature(gr::io_signature::make(1, 1, item_, mapped_type_.emplace(*range)));
    }
  }

 private:
  int step(int room, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    if (samples_ == 0 || (repeat_ > 0 && played_ == repeat_)) return WORK_DONE;
    const uint64_t first = nitems_written(0);
    if (position_ == 0) {
      add_item_tag(0, first, frame_start_key(), frame_start(0));
      if (played_ > 0) add_item_tag(0, tag_of({first, std::nullopt}));
    }
    const int count = std::min<uint64_t>(std::min(room, kChunkBytes / item_), samples_ - position_);
    for (; next_break_ < breaks_.size(); ++next_break_) {
      const Break& place = breaks_[next_break_];
      if (place.item >= position_ + count) break;
      add_item_tag(0, tag_of({first + place.item - position_, place.missing}));
    }
    auto* const mapped = dynamic_cast<mapped_buffer*>(detail()->output(0).get());
    if (mapped) mapped->bring_in(count);
    for (int done = 0, piece = kPieceBytes / item_; done < count; done += piece) {
      piece = std::min(piece, count - done);
      char* const to = static_cast<char*>(out[0]) + done * item_;
      if (!mapped) reader_->read(position_ + done, piece, to);
      if (monitor_) monitor_->observe({to, reader_->format(), reader_->antennas(), piece});
    }
    position_ += count;
    if (position_ == samples_) position_ = 0, next_break_ = 0, ++played_;
    return count;
  }

  const std::shared_ptr<RecordingReader> reader_;
  const int item_;
  const uint64_t samples_;
  const std::vector<Break> breaks_;
  const int64_t repeat_;
  const std::shared_ptr<AntennaMonitor> monitor_;
  std::optional<mapped_buffer::type> mapped_type_;
  uint64_t position_ = 0;
  size_t next_break_ = 0;
  int64_t played_ = 0;
};

bool input_is_file() {
  struct stat status;
  return ::fstat(STDIN_FILENO, &status) == 0 && S_ISREG(status.st_mode);
}

class pipe_source : public block {
 public:
  pipe_source(const std::string& path, Encoding encoding, int antennas, SampleFormat format)
      : block("mamimo_pipe_source", ports({}), ports({antennas * bytes_of(format)})),
        redirected(path == "-" && input_is_file()),
        pipe_(path, File::Mode::pipe),
        encoding_(encoding),
        antennas_(antennas),
        format_(format),
        stored_(kChunkBytes) {
    set_min_output_buffer(0, 2 * kChunkBytes / (antennas * bytes_of(format)));
  }

  const bool redirected;  // from a file

  Peek peek(size_t most) {
    const size_t item = antennas_ * encoding_.sample_bytes();
    stored_.resize(std::max(stored_.size(), most * item));
    std::optional<size_t> got = 1;
    while (held_ < most * item && got > 0u) {
      got = pipe_.read_some(&stored_[held_], most * item - held_);
      held_ += got.value_or(0);
      if (held_ && !began_) began_ = unix_time_now();
    }
    std::vector<char> copy(stored_.begin(), stored_.begin() + held_);
    std::vector<Complex> values(held_ / item * antennas_);
    decode(copy.data(), encoding_, values.size(), SampleFormat::cf32, values.data());
    return {std::move(values), {stored_.data(), std::min<size_t>(held_, 1024)}, !got};
  }

 private:
  int step(int room, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    const size_t item = antennas_ * encoding_.sample_bytes();
    const double asked = unix_time_now();
    // Returning nothing would make the scheduler sleep for a quarter of a second.
    while (held_ < item) {
      boost::this_thread::interruption_point();
      const std::optional<size_t> got =
          pipe_.read_some(&stored_[held_], std::min(room * item, stored_.size()) - held_);
      if (!got) return WORK_DONE;
      held_ += *got;
    }
    const double now = unix_time_now();
    if ((nitems_written(0) == 0 || now - asked > kPauseSeconds) && !redirected) {
      const double time = std::exchange(began_, std::nullopt).value_or(now);
      add_item_tag(0, nitems_written(0), unix_time_key(), pmt::from_double(time));
    }
    const size_t count = std::min<size_t>(held_ / item, room);
    decode(stored_.data(), encoding_, count * antennas_, format_, out[0]);
    held_ -= count * item;
    std::memmove(stored_.data(), stored_.data() + count * item, held_);
    return count;
  }

  File pipe_;
  const Encoding encoding_;
  const int antennas_;
  const SampleFormat format_;
  std::vector<char> stored_;
  size_t held_ = 0;
  std::optional<double> began_;  // when a peek saw the first bytes
};

}  // namespace

block_sptr make_recording_source(std::shared_ptr<RecordingReader> reader, uint64_t samples,
                                 std::vector<Break> breaks, int64_t repeat,
                                 std::shared_ptr<AntennaMonitor> monitor, bool mapped) {
  return gnuradio::make_block_sptr<recording_source>(reader, samples, breaks, repeat, monitor,
                                                     mapped);
}

block_sptr make_pipe_source(const std::string& path, Encoding encoding, int antennas,
                            SampleFormat format) {
  return gnuradio::make_block_sptr<pipe_source>(path, encoding, antennas, format);
}

bool reads_a_file(const gr::block& source) {
  const auto* const pipe = dynamic_cast<const pipe_source*>(&source);
  return pipe ? pipe->redirected : dynamic_cast<const recording_source*>(&source) != nullptr;
}

Peek peek_pipe(block& pipe, size_t most) {
  return dynamic_cast<pipe_source&>(pipe).peek(most);
}

}  // namespace gr::mamimo
