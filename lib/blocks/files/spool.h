// Writes to a file on a thread of its own, so that a slow disk holds nobody up.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "blocks/files/file.h"

namespace gr::mamimo {

// One thread feeds it. A failure of the writing is thrown by that thread's next call.
class Spool {
 public:
  static constexpr size_t kPieceBytes = 1 << 20;

  // An `endless` stream would fill the page cache, whose fresh pages cost more than the writing.
  Spool(File& file, bool endless) : file_(file), endless_(endless), thread_([this] { serve(); }) {}
  ~Spool();

  // Waits so long for the unwritten bytes to be at most `most`, and returns whether they are.
  bool has_room(size_t most, std::chrono::milliseconds patience);
  // At most kPieceBytes, which are written whole or not at all.
  void put(const void* data, size_t bytes);
  // Runs on the spool's thread, once all that was put before is written.
  void then(std::function<void()> action);
  // Waits until all is done.
  void flush();

 private:
  struct Piece {
    std::vector<char> bytes;
    std::function<void()> action;  // after the bytes
  };
  void serve();
  Piece& last_with_room(size_t bytes);

  File& file_;
  const bool endless_;
  std::mutex mutex_;  // guards the members up to the thread
  std::condition_variable changed_;
  std::deque<Piece> pieces_;
  std::vector<std::vector<char>> spare_;  // fresh pages would cost more than the copy
  size_t unwritten_ = 0;
  bool busy_ = false, stopping_ = false;
  std::exception_ptr failure_;
  std::thread thread_;
};

}  // namespace gr::mamimo
