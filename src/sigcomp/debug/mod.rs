//! A debugger for one message, which runs both ways. It draws nothing.
