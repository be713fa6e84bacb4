#include "blocks/receiver/scheduled.h"

namespace gr::mamimo {
namespace {

pmt::pmt_t pdu_of(int64_t frame, const Grant& g, const std::vector<uint8_t>& payload,
                  bool repeated) {
  const PduKeys& keys = pdu_keys();
  pmt::pmt_t meta = with(frame_start(g.slot, frame), keys.repeated, pmt::from_bool(repeated));
  for (const auto& [key, value] : {std::pair(&keys.user, g.user),
                                   {&keys.bits, g.payload_bits},
                                   {&keys.rnti, g.rnti},
                                   {&keys.harq, g.harq},
                                   {&keys.rv, g.rv},
                                   {&keys.first_rb, g.first_rb},
                                   {&keys.rbs, g.rbs},
                                   {&keys.first_symbol, g.first_symbol},
                                   {&keys.symbols, g.symbols}}) {
    meta = with(meta, *key, pmt::from_long(value));
  }
  return pmt::cons(meta, pmt::init_u8vector(payload.size(), payload));
}

}  // namespace

FrameWork::Finish ScheduledWork::plan(const FramePosition& frame) {
  Grants grants = schedule_->grants_in(frame.slot_count);
  schedule_->passed(frame.slot_count);
  if (grants.empty()) return {};
  grants_ += grants.size();
  const auto links = std::make_shared<std::vector<HarqLink>>();
  for (const Grant& grant : grants) links->push_back(harq_.admit(grant));
  return
      [this, number = frame.number, grants = std::move(grants), links](size_t thread, Rows& grid) {
        // If this throws, the broken promises release the threads that wait for them.
        std::vector<HarqLink> own = std::move(*links);
        std::vector<GrantResult> results;
        pipelines_[thread].second->run(grid, grants, own, results);
        Pdus pdus;
        for (size_t i = 0; i < grants.size(); ++i) {
          const GrantResult& result = results[i];
          pdus.push_back(with_outcome(
              pdu_of(number, grants[i], result.block.payload, result.repeated), result.block));
        }
        return pdus;
      };
}

Pdus SlotSender::run(int64_t slot, const Source& source, Rows& grid) {
  Grants grants;
  std::vector<std::vector<uint8_t>> payloads;
  Pdus pdus;
  for (Grant& grant : schedule_->grants_in(slot)) {
    const size_t index = std::find(users_.begin(), users_.end(), grant.user) - users_.begin();
    if (index == users_.size()) continue;
    auto& [block, payload] = last_[{grant.user, grant.harq}];
    if (block != grant.block || payload.empty()) source(index, grant.payload_bits, payload);
    block = grant.block;
    pdus.push_back(pdu_of(slot, grant, payload, false));
    grant.user = index;
    grants.push_back(grant), payloads.push_back(payload);
  }
  filler_->run(grants, payloads, grid);
  return pdus;
}

}  // namespace gr::mamimo
