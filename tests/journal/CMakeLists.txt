weir_test(journal_test SOURCES recovery_test.cc LIBRARIES weir_journal weir_test_files)
