# What `cmake --install` copies, and the Debian package that `cpack` makes.

include(GNUInstallDirs)

set(shared ${CMAKE_INSTALL_DATADIR}/weir)
install(TARGETS weir)
install(DIRECTORY proto/weir DESTINATION ${shared}/proto FILES_MATCHING PATTERN "*.proto")
install(DIRECTORY deploy/grafana deploy/prometheus DESTINATION ${shared})
install(FILES README.md TYPE DOC)
install(DIRECTORY config docs TYPE DOC)

# The service needs a user and fixed paths, so it is in the package only.
install(FILES deploy/debian/weir.service DESTINATION /lib/systemd/system
        COMPONENT service EXCLUDE_FROM_ALL)
install(FILES deploy/debian/weir.yaml DESTINATION /etc/weir COMPONENT service EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_INSTALL_CMAKE_PROJECTS
    ${PROJECT_BINARY_DIR} weir Unspecified /
    ${PROJECT_BINARY_DIR} weir service /)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Weir project <weir@localhost>" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "write-back key-value cache for slow or metered stores")
set(CPACK_PACKAGE_DESCRIPTION
    "Weir acknowledges a write once it is in a local journal, lets the store lag by a
chosen time, and evicts by what a miss or a writeback would cost. Its API is gRPC.")

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# Beside the libraries: the roots that TLS to a store trusts, and useradd.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "ca-certificates, passwd")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${PROJECT_SOURCE_DIR}/deploy/debian/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
