// A stream buffer that is a file itself. Copying a recording out of the page cache would cost a
// third as much as receiving it.
#pragma once

#include <gnuradio/buffer.h>
#include <gnuradio/buffer_type.h>

namespace gr::mamimo {

// Items that lie in a file as a stream carries them.
struct FileRange {
  std::string path;
  uint64_t offset;  // in bytes
  uint64_t items;
  bool repeats;
};

class mapped_buffer : public gr::buffer {
 public:
  // The output buffer of a block that plays `range`. Where mapping cannot serve, it is an ordinary
  // one. Its readers must not use history, and the flowgraph must not be reconfigured.
  struct type : gr::buffer_type_base {
    explicit type(FileRange file) : buffer_type_base("mamimo_mapped"), range(std::move(file)) {}
    gr::buffer_sptr make_buffer(int items, size_t item_bytes, uint64_t common_multiple,
                                uint32_t output_multiple, gr::block_sptr link,
                                gr::block_sptr owner) const override;
    const FileRange range;
  };

  ~mapped_buffer() override;
  // Makes the next `count` items ready, in place of writing them.
  void bring_in(int count);

  int space_available() override;
  void post_work(int) override {}

 private:
  mapped_buffer(const FileRange& range, int window, size_t item_bytes, gr::block_sptr link);
  bool map();
  unsigned index_add(unsigned a, unsigned b) override { return (a + b) % d_bufsize; }
  unsigned index_sub(unsigned a, unsigned b) override { return (a + d_bufsize - b) % d_bufsize; }

  const FileRange range_;
  const int window_;  // the most items that may be unread
  char* pages_ = nullptr;
  size_t image_bytes_ = 0;  // a repeating file stands twice, so that reads may pass its end
  uint64_t released_ = 0;   // bytes of the stream
};

}  // namespace gr::mamimo
