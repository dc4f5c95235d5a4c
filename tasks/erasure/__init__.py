"""Erasure: remove people from everything that the project stores, and keep them out.

Start at `steps.erase`. It does these things in order:

1. List who is erased, as keyed hashes: `request`, `erasure_list`.
2. Find their other ids.
   - `links` describes a source's join, and `stored_tables` gives each stored table its links.
   - `person_rows` flags their rows in one table.
   - `linked_ids` follows the joins in ssi.yaml, and asks `id_holders` who held an account when.
   - `changed_links` follows the joins that were dropped, or are declared later.
3. Delete their rows from the warehouse: `warehouse_rows`, `compaction`.
4. Clean each day's files, in output/ and in MLflow. `stores` visits the folders, and `day_folder`
   cleans one, with `tables`, `models`, `pages` and `masking`. `champion` replaces a champion that
   could not be cleaned.
5. Search every store again, and fail if anything is left: `final_search`, `file_texts`.
6. Name the user's own files that still hold them: `source_files`.

Afterwards, each run calls `warehouse_rows` to leave them out of new deliveries, and other commands
call `list_checks` to notice an unfinished erasure, a lost list or a restored store.
"""
