# Stands in for Slicer's build tree: its macros, as far as they decide what is installed and where.
set(Slicer_USE_FILE "${CMAKE_CURRENT_LIST_DIR}/Macros.cmake")
set(Slicer_EXTENSION_GENERATE_CONFIG "${CMAKE_CURRENT_LIST_DIR}/Package.cmake")
set(Slicer_EXTENSION_CPACK "${CMAKE_CURRENT_LIST_DIR}/Package.cmake")
