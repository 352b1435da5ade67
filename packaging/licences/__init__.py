"""The dependencies' licences. Both commands work on the crate in the current directory.

    check               fails if a licence is not in `allowed`, or a linked crate has no notice
    notices DIRECTORY   writes the notices that must go with the program

A linked crate that was published without its licence file needs one in `supplied/`, named
CRATE-VERSION, unless another crate from its repository has the file. The version is in the name so
that each new release is looked at again.
"""
