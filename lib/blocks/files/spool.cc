#include "blocks/files/spool.h"

#include <gnuradio/thread/thread.h>

namespace gr::mamimo {

constexpr size_t kSparePieces = 16;

Spool::~Spool() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  thread_.join();
}

bool Spool::has_room(size_t most, std::chrono::milliseconds patience) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, patience, [&] { return failure_ || unwritten_ <= most; });
  if (failure_) std::rethrow_exception(failure_);
  return unwritten_ <= most;
}

Spool::Piece& Spool::last_with_room(size_t bytes) {
  if (pieces_.empty() || pieces_.back().action ||
      pieces_.back().bytes.size() + bytes > kPieceBytes) {
    pieces_.emplace_back();
    if (!spare_.empty()) pieces_.back().bytes.swap(spare_.back()), spare_.pop_back();
    pieces_.back().bytes.reserve(kPieceBytes);
  }
  changed_.notify_all();
  return pieces_.back();
}

void Spool::put(const void* data, size_t bytes) {
  const std::lock_guard lock(mutex_);
  std::vector<char>& to = last_with_room(bytes).bytes;
  to.insert(to.end(), static_cast<const char*>(data), static_cast<const char*>(data) + bytes);
  unwritten_ += bytes;
}

void Spool::then(std::function<void()> action) {
  const std::lock_guard lock(mutex_);
  last_with_room(0).action = std::move(action);
}

void Spool::flush() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return failure_ || (pieces_.empty() && !busy_); });
  if (failure_) std::rethrow_exception(failure_);
}

void Spool::serve() {
  gr::thread::set_thread_name(gr::thread::get_current_thread_id(), "mamimo_spool");
  for (std::unique_lock lock(mutex_); !failure_; changed_.notify_all()) {
    changed_.wait(lock, [&] { return stopping_ || !pieces_.empty(); });
    if (pieces_.empty()) return;
    Piece piece = std::move(pieces_.front());
    pieces_.pop_front(), busy_ = true;
    // While the disk is behind, the cache is the better cushion.
    const bool keeps_up = pieces_.size() < kSparePieces;
    lock.unlock();
    std::exception_ptr failure;
    try {
      file_.append(piece.bytes.data(), piece.bytes.size());
      if (endless_ && keeps_up) file_.let_go();
      if (piece.action) piece.action();
    } catch (const std::exception&) {
      failure = std::current_exception();
    }
    lock.lock();
    unwritten_ -= piece.bytes.size(), busy_ = false, failure_ = failure;
    piece.bytes.clear();
    if (spare_.size() < kSparePieces) spare_.push_back(std::move(piece.bytes));
  }
}

}  // namespace gr::mamimo
