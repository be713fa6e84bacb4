// A file whose failures become messages for the user.
#pragma once

#include <cstdint>
#include <string>

namespace gr::mamimo {

class File {
 public:
  enum class Mode { read, write };
  File(const std::string& path, Mode mode);
  ~File();
  File(const File&) = delete;
  File& operator=(const File&) = delete;

  void read_at(uint64_t offset, void* data, size_t bytes) const;
  // Writes all of it or, when the disk is full, none of it.
  void append(const void* data, size_t bytes);

 private:
  std::string path_;
  int descriptor_;
  uint64_t size_ = 0;
};

}  // namespace gr::mamimo
