#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/status/statusor.h"
#include "base/item.h"

namespace weir {

inline constexpr size_t kMaxRowColumns = 128;

// This is the value of an item of a row store: a cell for each of the store's `columns`, and what
// the store has yet to hear of. To the rest of the cache it is a value like any other.
// docs/journal.md gives its bytes. It does not own its texts.
struct Row {
  struct Cell {
    std::optional<std::string_view> text;  // It is empty for NULL.
    bool changed = false;                  // The store may lack it.
  };

  // Gives so many cells, whatever the bytes are.
  static Row Parse(std::string_view value, size_t columns);
  std::string Encode() const;

  absl::InlinedVector<Cell, 8> cells;
  bool is_new = false;    // The store may have no row, and is then to insert one.
  bool replaces = false;  // It is new, and any row that the store has is to be deleted first.
  bool deadline_changed = false;
  bool guessed = false;  // Its unchanged cells were never loaded, so the store may have others.
  bool partial = false;  // It is guessed, and an unchanged NULL may stand for a value in the store.
};

// These are the `columns` of a row store, as its configuration has them. Other stores have none.
struct RowColumns {
  bool empty() const { return names.empty(); }
  // Gives the names as the journal keeps them.
  std::string List() const;

  std::vector<std::string> names;
  std::map<std::string, std::string, std::less<>> renamed;  // It maps old names to new ones.
};

std::vector<std::string_view> NamesInList(std::string_view list);

// Gives a row or a deletion as a load would, now that the store has it. It is null if only a load
// can tell.
Item AsLoaded(const Item& stored, size_t columns, bool owns_rows);

// A write to a row carries all the changes that the store lacked when it was made. Once the store
// has taken some, this removes them from the later writes. If they were sent again, they would
// overwrite what others have written since.
class StoredChanges {
 public:
  // `stored` is a row with so many columns, or a deletion.
  StoredChanges(Item stored, size_t columns);

  // It must be given each later item of the key that may yet be sent, in order. The result has the
  // same size.
  Item RemoveFrom(const Item& later);

 private:
  const Item stored_;
  Row lasting_;         // Only the changes that no later item has overwritten are marked.
  Row last_;            // This has the marks of the item before, and no texts.
  bool ended_ = false;  // The row has been deleted again, so nothing that was stored will last.
};

// Gives an item from the journal, which was written under the columns of `list`, as the store is
// configured now. It fails, saying what to do, if that would lose a change.
absl::StatusOr<Item> Rearranged(const Item& item, std::string_view list, const RowColumns& columns);

}  // namespace weir
