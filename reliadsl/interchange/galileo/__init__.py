"""Dynamic fault trees in the Galileo format, with the semantics of Volk, Junges and Katoen, IEEE TII 14(1), 2018."""
