#include "blocks/files/block_log.h"

#include <pthread.h>

#include <charconv>
#include <cmath>

#include "blocks/frames.h"
#include "blocks/stream_clock.h"

namespace gr::mamimo {

constexpr long kMaxUsers = 1 << 16;
constexpr size_t kMaxGrants = 4096;
constexpr long kUsersInHistory = 1024;
constexpr int64_t kMaxBins = 256;

// Unlike printf, this ignores a locale's decimal comma.
static std::string with_decimals(double value, int decimals) {
  char text[32];
  return {text, std::to_chars(text, std::end(text), value, std::chars_format::fixed, decimals).ptr};
}

static void add(std::vector<UserTotals>& totals, size_t user, const UserTotals& more) {
  totals.resize(std::max(totals.size(), user + 1));
  UserTotals& own = totals[user];
  own.blocks += more.blocks, own.passed += more.passed;
  own.delivered_bits += more.delivered_bits, own.sinr_db_sum += more.sinr_db_sum;
  own.repeated += more.repeated, own.recovered += more.recovered;
}

static std::vector<UserTotals>& bin_of(History& history, int64_t frame) {
  while (frame / history.frames_in_bin >= kMaxBins) {
    std::vector<std::vector<UserTotals>> wider((history.bins.size() + 1) / 2);
    for (size_t bin = 0; bin < history.bins.size(); ++bin) {
      for (size_t user = 0; user < history.bins[bin].size(); ++user) {
        add(wider[bin / 2], user, history.bins[bin][user]);
      }
    }
    history = {2 * history.frames_in_bin, std::move(wider)};
  }
  const size_t bin = std::max<int64_t>(0, frame) / history.frames_in_bin;
  history.bins.resize(std::max(history.bins.size(), bin + 1));
  return history.bins[bin];
}

block_log::block_log(const std::string& path, bool payloads)
    : block("mamimo_block_log", ports({}), ports({})), payloads_(payloads) {
  if (!path.empty()) file_.emplace(path, File::Mode::write);
  message_port_register_in(pdu_port());
  set_msg_handler(pdu_port(), [this](const pmt::pmt_t& pdu) { take(pdu); });
}

std::vector<UserTotals> block_log::totals() const {
  const std::lock_guard lock(mutex_);
  return totals_;
}

History block_log::history() const {
  const std::lock_guard lock(mutex_);
  return history_;
}

std::vector<std::map<int, UserTotals>> block_log::by_sinr() const {
  const std::lock_guard lock(mutex_);
  return by_sinr_;
}

std::vector<LoggedGrant> block_log::grants() const {
  const std::lock_guard lock(mutex_);
  return {grants_.begin(), grants_.end()};
}

bool block_log::start() {
#ifdef SCHED_BATCH
  // Otherwise each PDU would push the receiver off its core to wake this thread.
  const sched_param unused = {};
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &unused);
#endif
  return true;
}

bool block_log::stop() {
  // The scheduler may act on the sender's end before it has delivered the sender's last PDUs.
  while (const pmt::pmt_t pdu = delete_head_nowait(pdu_port())) take(pdu);
  return true;
}

void block_log::take(const pmt::pmt_t& pdu) {
  if (!error().empty()) return;
  try {
    record(pdu);
  } catch (const pmt::exception&) {
    fail("a message is no PDU with frame, user and bits; connect a receiver or a transmitter.");
  } catch (const std::exception& error) {
    fail(error.what());
  }
}

void block_log::record(const pmt::pmt_t& pdu) {
  static const pmt::pmt_t absent = pmt::mp("absent");
  const PduKeys& keys = pdu_keys();
  // One walk, since each step of dict_ref costs several dynamic casts.
  entries_.clear();
  for (pmt::pmt_t rest = pmt::car(pdu); !pmt::is_null(rest); rest = pmt::cdr(rest)) {
    const pmt::pmt_t entry = pmt::car(rest);
    entries_.emplace_back(pmt::car(entry), pmt::cdr(entry));
  }
  const auto value = [&](const pmt::pmt_t& wanted) -> const pmt::pmt_t& {
    for (const auto& [key, found] : entries_) {
      if (key == wanted) return found;
    }
    return absent;
  };
  const long user = pmt::to_long(value(keys.user));
  if (user < 0 || user >= kMaxUsers) throw pmt::out_of_range("user", pdu);
  const pmt::pmt_t crc = value(keys.crc), sinr = value(keys.sinr_db);
  const bool passed = pmt::eq(crc, pmt::PMT_T), failed = pmt::eq(crc, pmt::PMT_F);
  const long frame = pmt::to_long(value(keys.frame));
  const bool granted = value(keys.rnti) != absent;
  const bool repeated = pmt::eq(value(keys.repeated), pmt::PMT_T);
  const auto number = [&](const pmt::pmt_t& key) { return pmt::to_long(value(key)); };
  // JSON has no word for NaN or infinity.
  double sinr_db = sinr == absent ? 0 : pmt::to_double(sinr);
  sinr_db = std::isnan(sinr_db) ? -300 : std::clamp(sinr_db, -300.0, 300.0);

  if (file_) {
    line_ = "{\"frame\": " + std::to_string(frame);
    line_ += ", \"user\": " + std::to_string(user);
    for (const pmt::pmt_t& key : {keys.slot, keys.rnti, keys.harq, keys.rv}) {
      if (granted)
        line_ += ", \"" + pmt::symbol_to_string(key) + "\": " + std::to_string(number(key));
    }
    if (repeated) line_ += ", \"repeated\": true";
    if (crc != absent)
      line_ += std::string(", \"crc\": ") + (passed ? "true" : failed ? "false" : "null");
    if (sinr != absent) line_ += ", \"sinr_db\": " + with_decimals(sinr_db, 2);
    if (const pmt::pmt_t& time = value(keys.time);
        pmt::is_real(time) && is_unix_time(pmt::to_double(time)))
      line_ += ", \"time\": " + with_decimals(pmt::to_double(time), 6);
    line_ += ", \"payload\": \"";
    for (uint8_t byte :
         payloads_ ? pmt::u8vector_elements(pmt::cdr(pdu)) : std::vector<uint8_t>()) {
      line_ += "0123456789abcdef"[byte >> 4];
      line_ += "0123456789abcdef"[byte & 15];
    }
    line_ += "\"}\n";
    file_->append(line_.data(), line_.size());
  }

  const UserTotals own{1,       passed,   failed || repeated ? 0 : number(keys.bits),
                       sinr_db, repeated, pmt::eq(value(keys.recovered), pmt::PMT_T)};
  const std::lock_guard lock(mutex_);
  add(totals_, user, own);
  by_sinr_.resize(totals_.size());
  UserTotals& alike = by_sinr_[user][std::floor(sinr_db)];
  ++alike.blocks, alike.passed += passed, alike.sinr_db_sum += sinr_db;
  if (user < kUsersInHistory) add(bin_of(history_, frame), user, own);
  if (granted) {
    if (grants_.size() == kMaxGrants) grants_.pop_front();
    grants_.push_back({number(keys.slot), user, number(keys.first_rb), number(keys.rbs),
                       number(keys.first_symbol), number(keys.symbols), passed});
  }
}

}  // namespace gr::mamimo
