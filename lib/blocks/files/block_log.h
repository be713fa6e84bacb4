// Counts PDUs for each user, and writes them as JSON lines.
#pragma once

#include <deque>

#include "blocks/files/file.h"
#include "blocks/blocks.h"

namespace gr::mamimo {

struct UserTotals {
  int64_t blocks = 0;
  int64_t passed = 0;          // blocks whose CRC held
  int64_t delivered_bits = 0;  // of the blocks that passed or have no CRC
  double sinr_db_sum = 0;
  int64_t repeated = 0;   // of those that passed: retransmissions of a delivered block
  int64_t recovered = 0;  // likewise: only with the feedback
};

// One grant, and what came of it.
struct LoggedGrant {
  int64_t slot, user, first_rb, rbs, first_symbol, symbols, passed;
};

// The totals over time, in at most 256 bins.
struct History {
  int64_t frames_in_bin = 1;
  std::vector<std::vector<UserTotals>> bins;  // [bin][user]
};

class block_log : public block {
 public:
  // With an empty path it only counts. Without `payloads`, each line's is empty.
  block_log(const std::string& path, bool payloads);

  std::vector<UserTotals> totals() const;
  History history() const;
  // The latest few thousand.
  std::vector<LoggedGrant> grants() const;
  // [user]: the totals for each whole decibel of SINR.
  std::vector<std::map<int, UserTotals>> by_sinr() const;
  bool start() override;
  bool stop() override;

 private:
  const bool payloads_;
  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star&) override {
    return WORK_DONE;
  }
  void take(const pmt::pmt_t& pdu);
  void record(const pmt::pmt_t& pdu);

  std::optional<File> file_;
  std::string line_;
  std::vector<std::pair<pmt::pmt_t, pmt::pmt_t>> entries_;  // of the PDU at hand
  mutable std::mutex mutex_;
  std::vector<UserTotals> totals_;
  History history_;
  std::deque<LoggedGrant> grants_;
  std::vector<std::map<int, UserTotals>> by_sinr_;
};

}  // namespace gr::mamimo
