// The Chain's way from symbols to transport blocks, with HARQ.
#include <utility>

#include "kernels/chain/chain.h"

namespace gr::mamimo {

void Chain::decode(const Allocation& allocation, std::vector<HarqLink> links) {
  open(allocation, links);
  decode_all(allocation, Step::pilots);
  close(links);
}

void Chain::open(const Allocation& allocation, std::vector<HarqLink>& links) {
  blocks_.assign(allocation.transmissions.size(), {});
  progress_.resize(blocks_.size());
  for (size_t i = 0; i < progress_.size(); ++i) {
    const bool linked = !links.empty() && links[i].earlier.valid();
    progress_[i].earlier = linked ? links[i].earlier.get() : nullptr;
    progress_[i].state = {};
    progress_[i].tried = false;
  }
}

void Chain::close(std::vector<HarqLink>& links) {
  for (size_t i = 0; i < links.size(); ++i) {
    Progress& own = progress_[i];
    const bool settled = own.earlier && own.earlier->passed && !own.state.passed;
    links[i].result.set_value(settled ? own.earlier
                                      : std::make_shared<HarqState>(std::move(own.state)));
  }
}

// A block that has passed is final. Returns whether all have; one without a code counts as passed
// when its decisions are those of the last time.
bool Chain::decode_all(const Allocation& allocation, Step step) {
  bool finished = true;
  for (size_t i = 0; i < blocks_.size(); ++i) {
    if (step == Step::pilots) progress_[i].hopeless = false;
    if (!hopeful(i)) continue;
    const std::vector<uint8_t> before = std::move(blocks_[i].payload);
    decode_one(allocation, i, step);
    if (keeps_llrs_) store_llrs(allocation.transmissions[i], progress_[i].llrs);
    if (propagates_ && blocks_[i].crc != true) {
      progress_[i].added.resize(progress_[i].beliefs.size());
      find_added(*allocation.transmissions[i].transport, decoder_.demapper(),
                 progress_[i].beliefs.data(), progress_[i].added.data());
    }
    finished &= blocks_[i].crc.value_or(blocks_[i].payload == before);
    blocks_[i].recovered = std::exchange(progress_[i].tried, true) && blocks_[i].crc == true;
    progress_[i].stale = true;
  }
  return finished;
}

float Chain::demap(const Transmission& sent, const int8_t* added) {
  const Symbols& symbols = symbols_[sent.assignment];
  if (sent.transport->layers == 1)
    return decoder_.demap(*sent.transport, symbols, sent.first_layer, sent.version, added);
  LayerMapper::gather(sent, symbols, in_order_);
  return decoder_.demap(*sent.transport, in_order_, 0, sent.version, added);
}

void Chain::store_llrs(const Transmission& sent, std::vector<int8_t>& llrs) {
  const Transport& transport = *sent.transport;
  // Decisions without a code need only the signs.
  if (!transport.coded) demap(sent);
  llrs.clear();
  for (int bit = 0; bit < transport.bits_per_symbol; ++bit) {
    const int8_t* const own = decoder_.demapper().llrs(bit);
    llrs.insert(llrs.end(), own, own + transport.places);
  }
}

// A log may take a new block for a retransmission. So a version that can be decoded on its own is
// tried that way too, and an earlier payload counts only if the symbols bear it out.
void Chain::decode_one(const Allocation& allocation, int index, Step step) {
  const Transmission& sent = allocation.transmissions[index];
  const Transport& transport = *sent.transport;
  const Redundancy& version = sent.version;
  TransportBlock& block = blocks_[index];
  Progress& own = progress_[index];
  if (aided_) own.beliefs.resize(size_t{1} * transport.places * transport.bits_per_symbol);
  int8_t* const beliefs = aided_ ? own.beliefs.data() : nullptr;
  const Symbols& symbols = symbols_[sent.assignment];
  if (!transport.coded)
    return decoder_.decide(transport, symbols, sent.first_layer, block, beliefs);

  block.sinr_db = demap(sent, step != Step::pilots && propagates_ ? own.added.data() : nullptr);
  const int rv = allocation.constant ? 0 : allocation.grants[index].rv;
  if (own.earlier && own.earlier->passed) {
    const std::vector<uint8_t>& known = own.earlier->payload;
    mean_.resize(transport.places);
    encoder_.run(transport, known.data(), mean_.data(), version);
    const bool confirmed = decoder_.confirms(transport, encoder_.bits());
    const bool stands_alone = rv == 0 || rv == 3;
    block.crc = false;
    if (stands_alone || !confirmed) decoder_.decode(transport, version, nullptr, block, beliefs);
    if (confirmed && !*block.crc) {
      block.payload = known;
      block.crc = true;
    }
    block.repeated = *block.crc && block.payload == known;
  } else {
    const SoftBits* soft = own.earlier ? &own.earlier->soft : nullptr;
    if (soft && own.tried && own.earlier->cancelled.rows) soft = &own.earlier->cancelled;
    decoder_.decode(transport, version, soft, block, beliefs);
    if (!*block.crc && soft && rv == 0) {
      TransportBlock alone = block;
      decoder_.decode(transport, version, nullptr, alone);
      if (*alone.crc) block = std::move(alone);
    }
    // A refined channel leans on the block's own beliefs, so its soft bits are not kept.
    if (!*block.crc && step <= Step::cancel && !allocation.constant) {
      (own.tried ? own.state.cancelled : own.state.soft) =
          decoder_.combine(transport, version, soft);
    }
  }
  if (*block.crc && !allocation.constant) own.state = {true, block.payload, {}, {}};
}

}  // namespace gr::mamimo
