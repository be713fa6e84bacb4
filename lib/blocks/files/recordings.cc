#include "blocks/files/recordings.h"

#include <gnuradio/block_detail.h>

#include <boost/thread/thread.hpp>
#include <cstring>

#include "blocks/frames.h"

namespace gr::mamimo {
namespace {

// Small enough for the cache, and large enough that the scheduler's cost does not count.
constexpr int kChunkBytes = 2 << 20;
// The monitor looks at so much at a time, right after it was read.
constexpr int kPieceBytes = 512 << 10;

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

class pipe_source : public block {
 public:
  pipe_source(const std::string& path, Encoding encoding, int antennas, SampleFormat format)
      : block("mamimo_pipe_source", ports({}), ports({antennas * bytes_of(format)})),
        pipe_(path, File::Mode::pipe),
        encoding_(encoding),
        antennas_(antennas),
        format_(format),
        stored_(kChunkBytes) {
    set_min_output_buffer(0, 2 * kChunkBytes / (antennas * bytes_of(format)));
  }

  Peek peek(size_t most) {
    const size_t item = antennas_ * encoding_.sample_bytes();
    stored_.resize(std::max(stored_.size(), most * item));
    std::optional<size_t> got = 1;
    while (held_ < most * item && got > 0u) {
      got = pipe_.read_some(&stored_[held_], most * item - held_);
      held_ += got.value_or(0);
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
    // Returning nothing would make the scheduler sleep for a quarter of a second.
    while (held_ < item) {
      boost::this_thread::interruption_point();
      const std::optional<size_t> got =
          pipe_.read_some(&stored_[held_], std::min(room * item, stored_.size()) - held_);
      if (!got) return WORK_DONE;
      held_ += *got;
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
};

class recording_sink : public block {
 public:
  recording_sink(const std::string& path, SampleFormat input, SampleFormat format, int antennas,
                 float gain, const Metadata& metadata)
      : block("mamimo_recording_sink", ports({antennas * bytes_of(input)}), ports({})),
        meta_file_(metadata.path, File::Mode::write),
        file_(path, File::Mode::write),
        convert_(input != format || gain != 1),
        format_(format),
        antennas_(antennas),
        gain_(gain),
        metadata_(metadata),
        gap_finder_(metadata.sample_rate) {
    meta_file_.append(metadata.text.data(), metadata.text.size());
  }

  void forecast(int, gr_vector_int& required) override { required[0] = 1; }

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    const size_t values = static_cast<size_t>(available[0]) * antennas_;
    if (convert_) {
      stored_.resize(values * bytes_of(format_));
      from_float(static_cast<const Complex*>(in[0]), gain_, values, format_, stored_.data());
    }
    std::vector<gr::tag_t> tags;
    std::deque<Break> breaks;
    get_tags_in_window(tags, 0, 0, available[0]);
    gap_finder_.find(tags, breaks);
    for (const Break& place : breaks) add_capture(place);
    file_.append(convert_ ? stored_.data() : in[0], values * bytes_of(format_));
    consume_each(available[0]);
    return 0;
  }

  // An index that steps back says that the samples are unrelated to those before.
  void add_capture(const Break& place) {
    const int64_t start = place.item;
    if (start == 0) return;
    missing_ = place.missing ? missing_ + *place.missing : -start;
    const std::string capture = ",\n    {\"core:sample_start\": " + std::to_string(start) +
                                ", \"core:global_index\": " + std::to_string(start + missing_) +
                                metadata_.capture_keys + "}";
    meta_file_.insert_before(metadata_.ending, capture);
  }

  File meta_file_, file_;
  const bool convert_;
  const SampleFormat format_;
  const int antennas_;
  const float gain_;
  const Metadata metadata_;
  GapFinder gap_finder_;
  int64_t missing_ = 0;
  std::vector<char> stored_;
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

Peek peek_pipe(block& pipe, size_t most) {
  return dynamic_cast<pipe_source&>(pipe).peek(most);
}

block_sptr make_recording_sink(const std::string& path, SampleFormat input, SampleFormat format,
                               int antennas, float gain, const Metadata& metadata) {
  return gnuradio::make_block_sptr<recording_sink>(path, input, format, antennas, gain, metadata);
}

}  // namespace gr::mamimo
