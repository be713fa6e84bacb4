#include "blocks/block_log.h"

#include <charconv>

#include "blocks/frames.h"

namespace gr::mamimo {

constexpr long kMaxUsers = 1024;

block_log::block_log(const std::string& path) : block("mamimo_block_log", ports({}), ports({})) {
  if (!path.empty()) file_.emplace(path, File::Mode::write);
  message_port_register_in(pdu_port());
  set_msg_handler(pdu_port(), [this](const pmt::pmt_t& pdu) { take(pdu); });
}

std::vector<UserTotals> block_log::totals() const {
  const std::lock_guard lock(mutex_);
  return totals_;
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
  const auto value = [&](const char* key) {
    return pmt::dict_ref(pmt::car(pdu), pmt::mp(key), absent);
  };
  const long user = pmt::to_long(value("user"));
  if (user < 0 || user >= kMaxUsers) throw pmt::out_of_range("user", pdu);
  const pmt::pmt_t crc = value("crc"), sinr = value("sinr_db");
  const bool passed = pmt::eq(crc, pmt::PMT_T), failed = pmt::eq(crc, pmt::PMT_F);

  if (file_) {
    line_ = "{\"frame\": " + std::to_string(pmt::to_long(value("frame")));
    line_ += ", \"user\": " + std::to_string(user);
    if (crc != absent)
      line_ += std::string(", \"crc\": ") + (passed ? "true" : failed ? "false" : "null");
    if (sinr != absent) {
      // Unlike printf, this ignores a locale's decimal comma.
      char text[400];
      const auto end =
          std::to_chars(text, std::end(text), pmt::to_double(sinr), std::chars_format::fixed, 2);
      line_.append(", \"sinr_db\": ").append(text, end.ptr);
    }
    line_ += ", \"payload\": \"";
    for (uint8_t byte : pmt::u8vector_elements(pmt::cdr(pdu))) {
      line_ += "0123456789abcdef"[byte >> 4];
      line_ += "0123456789abcdef"[byte & 15];
    }
    line_ += "\"}\n";
    file_->append(line_.data(), line_.size());
  }

  const std::lock_guard lock(mutex_);
  totals_.resize(std::max<size_t>(totals_.size(), user + 1));
  UserTotals& own = totals_[user];
  own.delivered_bits += failed ? 0 : pmt::to_long(value("bits"));
  own.sinr_db_sum += sinr == absent ? 0 : pmt::to_double(sinr);
  own.passed += passed;
  ++own.blocks;
}

}  // namespace gr::mamimo
