// How blocks mark frames in streams and label payloads. blocks.h states the conventions.
#pragma once

#include <gnuradio/io_signature.h>

#include <atomic>
#include <chrono>

#include "blocks/blocks.h"
#include "blocks/outbox.h"

namespace gr::mamimo {

struct PduKeys {
  const pmt::pmt_t frame = pmt::mp("frame"), slot = pmt::mp("slot"), user = pmt::mp("user");
  const pmt::pmt_t bits = pmt::mp("bits"), crc = pmt::mp("crc"), sinr_db = pmt::mp("sinr_db");
  // Of a grant.
  const pmt::pmt_t rnti = pmt::mp("rnti"), harq = pmt::mp("harq"), rv = pmt::mp("rv");
  const pmt::pmt_t first_rb = pmt::mp("first_rb"), rbs = pmt::mp("rbs");
  const pmt::pmt_t first_symbol = pmt::mp("first_symbol"), symbols = pmt::mp("symbols");
  const pmt::pmt_t repeated = pmt::mp("repeated");
  const pmt::pmt_t recovered = pmt::mp("recovered");  // present only if true
  const pmt::pmt_t time = pmt::mp("time");            // only from a live source
  const pmt::pmt_t allocation = pmt::mp("allocation");
};

const PduKeys& pdu_keys();
const pmt::pmt_t& frame_start_key();
const pmt::pmt_t& pdu_port();

// One port for each item size.
gr::io_signature::sptr ports(std::vector<int> item_bytes);

// The value of a frame_start tag. Without a number, the receivers go on counting.
pmt::pmt_t frame_start(int slot, std::optional<int64_t> number = {});

struct FramePosition {
  uint64_t start = 0;  // the first item
  int64_t number = 0;
  int slot = 0;
  int64_t slot_count = 0;              // as `slot`, but it does not start again after the period
  AllocationPtr allocation = nullptr;  // if it is known yet
};

// How often a block looks whether a live schedule's grants have come.
inline constexpr std::chrono::microseconds kGrantPoll{200};

// The PDU of one transmission of frame `number`, without the keys that only a receiver knows.
pmt::pmt_t sent_pdu(const Allocation& allocation, int64_t number, int transmission,
                    const std::vector<uint8_t>& payload, bool repeated = false);
// blocks: [transmission].
std::vector<pmt::pmt_t> received_pdus(const Allocation& allocation, int64_t number,
                                      const std::vector<TransportBlock>& blocks,
                                      std::optional<double> time = {});

// Adds an entry whose key is not there yet.
pmt::pmt_t with(const pmt::pmt_t& dict, const pmt::pmt_t& key, const pmt::pmt_t& value);

// [slot]: the items of a frame, as samples or as a grid.
std::vector<int> frame_lengths(const Layout& layout, bool grids);

// Follows the frames of one stream.
class FrameFinder {
 public:
  // lengths: [slot], in items.
  explicit FrameFinder(std::vector<int> lengths) : lengths_(std::move(lengths)) {}

  // Takes in the frame_start tags of the items before `end`. Returns whether next() is whole.
  bool find(std::vector<gr::tag_t>& tags, uint64_t end);
  const FramePosition& next() const { return next_; }
  int length() const { return lengths_[next_.slot]; }
  int longest() const { return *std::max_element(lengths_.begin(), lengths_.end()); }
  void advance();
  void restart(uint64_t item) { next_ = {item, 0, 0, 0}; }

 private:
  std::vector<int> lengths_;
  FramePosition next_;
};

// A block whose first input holds frames.
class frame_reader : public block {
 public:
  // Any thread may ask for the frames that are done, idle ones included, and for their grants.
  int64_t frames_done() const { return frames_done_; }
  int64_t grants_done() const { return grants_done_; }
  int64_t pdus_dropped() const { return outbox_.dropped(); }

  bool start() override;
  bool stop() override;

 protected:
  frame_reader(const std::string& name, std::vector<int> in_bytes, std::vector<int> out_bytes,
               std::vector<int> lengths);
  // For a block without stream outputs: makes its input buffers hold so many frames.
  void reserve_frames(int frames);
  // Looks for the next whole frame among the first input's `available` items.
  bool find_frame(int available);

  FrameFinder finder_;
  Outbox outbox_{*this};
  std::atomic<int64_t> frames_done_{0}, grants_done_{0};

 private:
  int reserved_ = 0;
  std::vector<gr::tag_t> tags_;
};

// Turns each whole frame of its inputs into one frame of its outputs, which it marks.
class frame_block : public frame_reader {
 public:
  void forecast(int, gr_vector_int& required) override;

 protected:
  // `most_out` is the most items that one frame puts on an output; 0 if there is no such output.
  frame_block(const std::string& name, std::vector<int> in_bytes, std::vector<int> out_bytes,
              std::vector<int> lengths, int most_out);
  // The length of this frame on an input after the first. It may grow once that many items are in.
  virtual int side_length(int /*port*/) { return finder_.length(); }
  // May complete a frame's position, or return false to hold the frame back.
  virtual bool prepare(FramePosition&) { return true; }
  // Returns the items written to each output.
  virtual int process(const FramePosition& frame, const gr_vector_const_void_star& in,
                      const gr_vector_void_star& out) = 0;

 private:
  int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) final;
};

}  // namespace gr::mamimo
