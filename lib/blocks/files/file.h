// A file whose failures become messages for the user.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace gr::mamimo {

class File {
 public:
  enum class Mode { read, write, pipe };
  // As a pipe, "-" is the standard input.
  File(const std::string& path, Mode mode);
  ~File();
  File(const File&) = delete;
  File& operator=(const File&) = delete;

  void read_at(uint64_t offset, void* data, size_t bytes) const;
  // What a pipe has within a twentieth of a second, or nothing at its end.
  std::optional<size_t> read_some(void* data, size_t bytes);
  // Writes all of it or, when the disk is full, none of it.
  void append(const void* data, size_t bytes);
  // Likewise, before the `ending` that the file has and keeps.
  void insert_before(const std::string& ending, const std::string& text);
  // Starts writing the latest bytes to the disk, and takes those that are there out of the cache.
  void let_go();

 private:
  std::string path_;
  int descriptor_;
  uint64_t size_ = 0, let_go_at_ = 0;
};

}  // namespace gr::mamimo
