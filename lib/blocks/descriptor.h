// An open file or pipe that never keeps a block from being stopped.
#pragma once

#include <poll.h>
#include <unistd.h>

#include <boost/thread/thread.hpp>
#include <cstring>
#include <stdexcept>
#include <string>

namespace gr::mamimo {

class Descriptor {
 public:
  // Takes over `number`, which is negative if opening has just failed.
  Descriptor(int number, std::string name) : number_(number), name_(std::move(name)) {
    if (number < 0) throw failure("opening");
  }
  ~Descriptor() { ::close(number_); }
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;

  int number() const { return number_; }
  const std::string& name() const { return name_; }
  bool ready(short events, int milliseconds = 0) const {
    pollfd wanted{number_, events, 0};
    return ::poll(&wanted, 1, milliseconds) > 0;
  }
  void wait_for(short events) const {
    while (!ready(events, 50)) boost::this_thread::interruption_point();
  }
  // From errno.
  std::runtime_error failure(const std::string& action) const {
    return std::runtime_error(name_ + ": " + action + " failed (" + std::strerror(errno) +
                              "); check the path and the disk.");
  }

 private:
  const int number_;
  const std::string name_;
};

}  // namespace gr::mamimo
