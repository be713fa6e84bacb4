#include "blocks/frames.h"

#include <any>

namespace gr::mamimo {
namespace {

int64_t whole_number(const pmt::pmt_t& dict, const pmt::pmt_t& key, int64_t otherwise) {
  const pmt::pmt_t value =
      pmt::is_dict(dict) ? pmt::dict_ref(dict, key, pmt::PMT_NIL) : pmt::PMT_NIL;
  if (pmt::is_null(value)) return otherwise;
  if (pmt::is_uint64(value)) return pmt::to_uint64(value) & INT64_MAX;
  if (pmt::is_integer(value) && pmt::to_long(value) >= 0) return pmt::to_long(value);
  throw std::invalid_argument("a frame_start tag has " + pmt::symbol_to_string(key) + " " +
                              pmt::write_string(value) + "; give it a whole number from 0");
}

AllocationPtr allocation_in(const pmt::pmt_t& dict) {
  // GNU Radio holds a boost::any or a std::any, depending on its release.
  using std::any_cast;
  if (!pmt::is_dict(dict)) return nullptr;
  const pmt::pmt_t value = pmt::dict_ref(dict, pdu_keys().allocation, pmt::PMT_NIL);
  if (!pmt::is_any(value)) return nullptr;
  auto held = pmt::any_ref(value);
  const AllocationPtr* const found = any_cast<AllocationPtr>(&held);
  return found ? *found : nullptr;
}

}  // namespace

pmt::pmt_t with(const pmt::pmt_t& dict, const pmt::pmt_t& key, const pmt::pmt_t& value) {
  return pmt::dcons(pmt::cons(key, value), dict);
}

const PduKeys& pdu_keys() {
  static const PduKeys keys;
  return keys;
}

const pmt::pmt_t& frame_start_key() {
  static const pmt::pmt_t key = pmt::mp("frame_start");
  return key;
}

const pmt::pmt_t& pdu_port() {
  static const pmt::pmt_t port = pmt::mp("pdus");
  return port;
}

gr::io_signature::sptr ports(std::vector<int> item_bytes) {
  const int count = item_bytes.size();
  if (count == 0) return gr::io_signature::make(0, 0, 0);
  return gr::io_signature::makev(count, count, item_bytes);
}

pmt::pmt_t frame_start(int slot, std::optional<int64_t> number) {
  const pmt::pmt_t dict = with(pmt::make_dict(), pdu_keys().slot, pmt::from_long(slot));
  return number ? with(dict, pdu_keys().frame, pmt::from_long(*number)) : dict;
}

pmt::pmt_t sent_pdu(const Allocation& allocation, int64_t number, int transmission,
                    const std::vector<uint8_t>& payload, bool repeated) {
  const PduKeys& keys = pdu_keys();
  const Transmission& sent = allocation.transmissions[transmission];
  pmt::pmt_t meta = frame_start(allocation.count & INT32_MAX, number);
  meta = with(meta, keys.user, pmt::from_long(sent.user));
  meta = with(meta, keys.bits, pmt::from_long(sent.transport->payload_bits));
  if (!allocation.constant) {
    const Grant& g = allocation.grants[transmission];
    meta = with(meta, keys.repeated, pmt::from_bool(repeated));
    for (const auto& [key, value] : {std::pair(&keys.rnti, g.rnti),
                                     {&keys.harq, g.harq},
                                     {&keys.rv, g.rv},
                                     {&keys.first_rb, g.first_rb},
                                     {&keys.rbs, g.rbs},
                                     {&keys.first_symbol, g.first_symbol},
                                     {&keys.symbols, g.symbols}}) {
      meta = with(meta, *key, pmt::from_long(value));
    }
  }
  return pmt::cons(meta, pmt::init_u8vector(payload.size(), payload));
}

std::vector<pmt::pmt_t> received_pdus(const Allocation& allocation, int64_t number,
                                      const std::vector<TransportBlock>& blocks,
                                      std::optional<double> time) {
  std::vector<pmt::pmt_t> pdus;
  for (const TransportBlock& block : blocks) {
    const pmt::pmt_t pdu = sent_pdu(allocation, number, pdus.size(), block.payload, block.repeated);
    const pmt::pmt_t crc = block.crc ? pmt::from_bool(*block.crc) : pmt::PMT_NIL;
    pmt::pmt_t meta = with(pmt::car(pdu), pdu_keys().crc, crc);
    if (time) meta = with(meta, pdu_keys().time, pmt::from_double(*time));
    if (block.recovered) meta = with(meta, pdu_keys().recovered, pmt::PMT_T);
    pdus.push_back(
        pmt::cons(with(meta, pdu_keys().sinr_db, pmt::from_double(block.sinr_db)), pmt::cdr(pdu)));
  }
  return pdus;
}

std::vector<int> frame_lengths(const Layout& layout, bool grids) {
  return grids ? std::vector<int>(layout.period, layout.places()) : layout.lengths;
}

bool FrameFinder::find(std::vector<gr::tag_t>& tags, uint64_t end) {
  std::stable_sort(tags.begin(), tags.end(),
                   [](const gr::tag_t& a, const gr::tag_t& b) { return a.offset < b.offset; });
  for (const gr::tag_t& tag : tags) {
    if (tag.offset < next_.start || tag.offset >= next_.start + length()) continue;
    next_.start = tag.offset;
    next_.number = whole_number(tag.value, pdu_keys().frame, next_.number);
    next_.slot_count = whole_number(tag.value, pdu_keys().slot, next_.slot_count);
    next_.slot = next_.slot_count % lengths_.size();
    next_.allocation = allocation_in(tag.value);
  }
  return next_.start + length() <= end;
}

void FrameFinder::advance() {
  next_ = {next_.start + length(), next_.number + 1,
           static_cast<int>((next_.slot + 1) % lengths_.size()), next_.slot_count + 1};
}

frame_reader::frame_reader(const std::string& name, std::vector<int> in_bytes,
                           std::vector<int> out_bytes, std::vector<int> lengths)
    : block(name, ports(in_bytes), ports(out_bytes)), finder_(std::move(lengths)) {
  set_tag_propagation_policy(TPP_DONT);
}

// A buffer holds twice its reader's output multiple. But the scheduler also keeps less than that
// multiple from a sink, which would lose the last frames, so it is in force only between runs.
void frame_reader::reserve_frames(int frames) {
  reserved_ = frames * finder_.longest() / 2 + 1;
  set_output_multiple(reserved_);
}

bool frame_reader::start() {
  if (reserved_) set_output_multiple(1);
  // Even unlock() empties the buffers, so each start is that of a new stream.
  finder_.restart(nitems_read(0));
  return true;
}

bool frame_reader::stop() {
  if (reserved_) set_output_multiple(reserved_);
  return true;
}

bool frame_reader::find_frame(int available) {
  const uint64_t end = nitems_read(0) + available;
  get_tags_in_range(tags_, 0, finder_.next().start, end, frame_start_key());
  return finder_.find(tags_, end);
}

frame_block::frame_block(const std::string& name, std::vector<int> in_bytes,
                         std::vector<int> out_bytes, std::vector<int> lengths, int most_out)
    : frame_reader(name, in_bytes, out_bytes, std::move(lengths)) {
  if (most_out == 0) {
    message_port_register_out(pdu_port());
    reserve_frames(3);
  } else {
    set_output_multiple(most_out);
    for (size_t port = 0; port < out_bytes.size(); ++port)
      set_min_output_buffer(port, 3L * most_out);
    set_relative_rate(most_out, finder_.longest());
  }
}

void frame_block::forecast(int, gr_vector_int& required) {
  required[0] = finder_.length();
  for (size_t port = 1; port < required.size(); ++port) required[port] = side_length(port);
}

int frame_block::step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
                      const gr_vector_void_star& out) {
  const bool whole = find_frame(available[0]);
  FramePosition frame = finder_.next();
  if (frame.start > nitems_read(0)) {
    consume(0, frame.start - nitems_read(0));
    return 0;
  }
  gr_vector_int lengths(in.size());
  forecast(0, lengths);
  if (!whole || !std::equal(lengths.begin(), lengths.end(), available.begin(), std::less_equal())) {
    return 0;
  }
  if (!prepare(frame)) return 0;
  const int made = process(frame, in, out);
  const bool granted = frame.allocation && !frame.allocation->constant;
  pmt::pmt_t mark = frame_start(granted ? frame.slot_count & INT32_MAX : frame.slot, frame.number);
  if (granted) mark = with(mark, pdu_keys().allocation, pmt::make_any(frame.allocation));
  for (size_t port = 0; port < out.size(); ++port) {
    add_item_tag(port, nitems_written(port), frame_start_key(), mark);
  }
  for (size_t port = 0; port < in.size(); ++port) consume(port, lengths[port]);
  finder_.advance();
  ++frames_done_;
  grants_done_ += granted ? frame.allocation->grants.size() : 0;
  return made;
}

}  // namespace gr::mamimo
